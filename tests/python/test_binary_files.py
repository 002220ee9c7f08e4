"""The command-line tool reads from MATLAB's and NumPy's files what SciPy and NumPy read."""

import gzip
import io
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from matrix_files import A, B, dense, written
from thalweg._command import main
from thalweg._command.files import read_content
from thalweg._command.guards import ask_for_sparse_arrays
from thalweg._command.matlab4 import read_version_4
from thalweg._command.matlab5 import is_version_5, read_version_5

SAMPLES = Path(scipy.io.__file__).parent / "matlab/tests/data"
FAULTY_SAMPLES = {
    "bad_miuint32": "sizes",
    "corrupted_zlib_checksum": "incorrect data check",
    "corrupted_zlib_data": "expands past",
    "debigged_m4": "runs past its end",
    "malformed1": "damaged",
    "testhdf5_7.4_GLNX86": "HDF5",
}


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="SciPy comes without its tests")
def test_files_that_matlab_wrote():
    """Of versions 4.2 to 8, in both byte orders, with cells, objects and functions to pass over."""
    compared = 0
    for path in SAMPLES.glob("*.mat"):
        if path.stem in (*FAULTY_SAMPLES, "bad_miutf8_array_name"):
            continue
        raw = path.read_bytes()
        found = read_version_5(raw) if is_version_5(raw) else read_version_4(raw)
        for name, value in scipy.io.loadmat(
            path, **ask_for_sparse_arrays(scipy.io.loadmat)
        ).items():
            if name.startswith("__"):
                continue
            if value.dtype.kind in "biufc":
                assert_array_equal(dense(found[name]), dense(value), err_msg=path.name)
                compared += 1
            else:
                assert found.get(name) is None, path.name
    assert compared > 50


@pytest.mark.parametrize(("name", "message"), FAULTY_SAMPLES.items())
def test_faulty_files_from_the_field(name, message, capsys):
    path = SAMPLES / f"{name}.mat"
    if not path.exists():
        pytest.skip("this SciPy has no such sample")
    assert main([str(path)]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("form", [np.array, sp.csc_matrix], ids=["dense", "sparse"])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "i8", "u1", "c8", "c16", "?"])
@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}], ids=str)
def test_whatever_savemat_writes(form, dtype, options):
    array = (np.arange(6).reshape(2, 3) * (1 + 2j if "c" in dtype else 1)).astype(dtype)
    variables = {"title": "abc", "A": form(array), "b": form(0 * B), "x": B}
    matrix, b = read_content(written(scipy.io.savemat, variables, **options), None)
    assert_array_equal(dense(matrix), array)
    assert_array_equal(dense(b), 0 * B)


def test_a_compressed_variable_that_was_only_flushed():
    plain, stream = written(scipy.io.savemat, {"A": A}), zlib.compressobj()
    data = stream.compress(plain[128:]) + stream.flush(zlib.Z_FULL_FLUSH)
    content = plain[:128] + struct.pack("II", 15, len(data)) + data
    assert_array_equal(read_content(content, None)[0], A)


@pytest.mark.parametrize("compress", [False, True])
def test_the_lengths_that_octave_overstates(compress):
    """Octave 7 adds 4 to the length of a 2 x 2 text, and so to that of whatever holds it."""
    problem = {"notes": {"first": ["ab", "cd"], "second": ["ef", "gh"]}, "A": A}
    content = bytearray(written(scipy.io.savemat, {"Problem": problem}))
    tags = [k for k in range(128, len(content), 8) if content[k : k + 4] == struct.pack("I", 14)]
    for tag, excess in zip(tags, [8, 8, 4, 4, 0], strict=True):
        struct.pack_into(
            "I", content, tag + 4, struct.unpack_from("I", content, tag + 4)[0] + excess
        )
    if compress:
        data = zlib.compress(content[128:])
        content[128:] = struct.pack("II", 15, len(data)) + data
    assert_array_equal(read_content(bytes(content), None)[0], A)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_whatever_save_npz_writes(layout):
    for array in A, B, 0 * A, 1j * A, np.kron(A[:2], np.ones((2, 2), int)):
        content = written(sp.save_npz, sp.coo_array(array).asformat(layout))
        assert_array_equal(dense(read_content(content, None)[0]), array)


def test_a_diagonal_far_outside_the_matrix():
    """SciPy's conversion of it writes out of bounds."""
    parts = {"shape": (3, 3), "data": np.ones((2, 3)), "offsets": [0, 2**31 - 2]}
    matrix = read_content(written(np.savez, format="dia", **parts), None)[0]
    assert_array_equal(matrix.tocsr().toarray(), np.eye(3))


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_an_npz_that_was_packed_again(method):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        archive.writestr("A.npy", written(np.save, A))
    assert_array_equal(read_content(file.getvalue(), None)[0], A)


RIGHT_HAND_SIDES = {
    "mat 4": written(scipy.io.savemat, {"load": B}, format="4"),
    "big-endian npy": gzip.compress(written(np.save, B.astype(">f4"))),
    "first of two saves": written(np.save, B) + written(np.save, A),
    "1-d coo": written(np.savez, format="coo", shape=[3], data=B[:, 0], coords=[[0, 1, 2]]),
    "1-d csr": written(
        np.savez, format="csr", shape=[3], data=B[:, 0], indices=[0, 1, 2], indptr=[0, 3]
    ),
}


@pytest.mark.parametrize("version", ["4", "5"])
@pytest.mark.parametrize("form", [np.array, sp.csc_matrix], ids=["dense", "sparse"])
@pytest.mark.parametrize("b", RIGHT_HAND_SIDES.values(), ids=list(RIGHT_HAND_SIDES))
def test_the_command_solves_them(tmp_path, version, form, b):
    matrix, rhs, out = (tmp_path / name for name in ("A.mat", "b", "x.npy"))
    scipy.io.savemat(matrix, {"K": form(A)}, format=version)
    rhs.write_bytes(b)
    assert main([str(matrix), "--rhs", str(rhs), "--out", str(out)]) == 0
    assert_allclose(np.load(out), np.linalg.solve(A, B[:, 0]))
