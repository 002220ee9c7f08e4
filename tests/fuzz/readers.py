"""Fuzzes the file readers of `python -m thalweg`. Needs `pip install atheris`.

    python tests/fuzz/readers.py build/corpus -max_total_time=300

A new folder starts with a sample of each format. libFuzzer's other options follow it. A finding
is saved as crash-*; give that file in place of the folder to repeat it. Anything is a finding but
a refusal or an array with valid indices.
"""

from __future__ import annotations

import contextlib
import gzip
import io
import logging
import sys
import warnings
import zipfile
from pathlib import Path

import atheris
import numpy as np
import scipy.io
import scipy.sparse as sp

from thalweg._common.extension import core

sys.path.insert(0, str(Path(__file__).parents[1] / "python"))
import matrix_files

with atheris.instrument_imports(include=["thalweg._command"]):
    from thalweg._command.files import read_content

# Checksums stop nearly every mutation of an .npz, so an input may instead list its members: each
# after this mark, with a line for its name.
MEMBER = b"\n--member "
MEMORY = 10**7


def as_members(npz: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(npz)) as archive:
        return b"".join(MEMBER + f"{n}\n".encode() + archive.read(n) for n in archive.namelist())


def as_npz(data: bytes) -> bytes:
    file = io.BytesIO()
    members = dict(member.partition(b"\n")[::2] for member in data.split(MEMBER)[1:])
    with warnings.catch_warnings(), zipfile.ZipFile(file, "w") as archive:
        warnings.simplefilter("ignore")
        for name, content in members.items():
            archive.writestr(name.decode("latin-1").replace("\0", "") or "unnamed", content)
    return file.getvalue()


def write_seeds(folder: Path) -> None:
    A, written = matrix_files.A, matrix_files.written
    seeds = matrix_files.WITH_CHECKSUM | matrix_files.WITHOUT_CHECKSUM
    seeds["tar"] = gzip.decompress(seeds["tar.gz"])[:2560]
    seeds["table"] = b'Loads;;\n"node";a;b\n1;1,5;2\n2;-2;3e1\n3;30;(1+2j)\n'
    seeds["dense market"] = matrix_files.market(1j * A)
    for version in "45":
        variables = {"A": sp.csc_matrix(1j * A), "b": 1j * A, "c": sp.csc_matrix(A > 0)}
        seeds[f"complex mat {version}"] = written(scipy.io.savemat, variables, format=version)
    for layout in "csr", "csc", "coo", "dia", "bsr":
        seeds[layout] = as_members(written(sp.save_npz, sp.coo_matrix(A).asformat(layout)))
    folder.mkdir(parents=True)
    for name, content in seeds.items():
        (folder / name).write_bytes(content)


def read(data: bytes) -> None:
    raw = as_npz(data) if data.startswith(MEMBER) else data
    for unknowns in None, 3:
        arrays = ()
        # These are the errors that the command reports as bad input.
        with contextlib.suppress(ValueError, OverflowError, MemoryError):
            arrays = read_content(raw, unknowns)
        for array in arrays:
            assert array is None or array.dtype.kind in "biufc"
            if hasattr(array, "check_format"):
                array.check_format(full_check=True)
            if sp.issparse(array):
                array.tocsr() @ np.ones(array.shape[1])


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    if not Path(sys.argv[1]).exists():
        write_seeds(Path(sys.argv[1]))
    core.fits_in_memory = lambda size: size <= MEMORY
    logging.disable()
    np.seterr(all="ignore")
    warnings.simplefilter("error")
    atheris.Setup([sys.argv[0], "-timeout=10", *sys.argv[1:]], read)
    atheris.Fuzz()
