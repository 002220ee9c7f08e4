"""A damaged file, or one that expands too far, gets one line and exit status 2."""

import bz2
import gzip
import io
import struct
import tarfile
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from matrix_files import (
    CSV,
    WITH_CHECKSUM,
    WITHOUT_CHECKSUM,
    A,
    B,
    archive,
    dense,
    market,
    matlab,
    written,
)
from thalweg._command import compression, main
from thalweg._command.files import read_content
from thalweg._common.extension import core


@pytest.fixture
def refusal(tmp_path, capsys):
    def message(matrix, rhs=None):
        (tmp_path / "A").write_bytes(matrix)
        (tmp_path / "b").write_bytes(rhs or b"")
        assert main([str(tmp_path / "A"), *["--rhs", str(tmp_path / "b")] * bool(rhs)]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        return line.replace(str(tmp_path), "")

    return message


def changed(content, place, new):
    return content[:place] + new + content[place + len(new) :]


def damaged_copies(content):
    """Cut at each byte, and with a random bit of each byte flipped."""
    bits = np.random.default_rng(0).integers(8, size=len(content)).tolist()
    for k, bit in enumerate(bits):
        yield content[:k]
        yield changed(content, k, bytes([content[k] ^ 1 << bit]))


def readable(contents):
    for content in contents:
        try:
            yield read_content(content, None)
        except ValueError:
            continue


@pytest.mark.parametrize("content", WITH_CHECKSUM.values(), ids=list(WITH_CHECKSUM))
def test_a_file_with_a_checksum_is_read_rightly_or_refused(content):
    has_b = read_content(content, None)[1] is not None
    for matrix, b in readable(damaged_copies(content)):
        assert_array_equal(dense(matrix), A)
        assert_array_equal(b, B if has_b else None)


@pytest.mark.parametrize("content", WITHOUT_CHECKSUM.values(), ids=list(WITHOUT_CHECKSUM))
def test_a_file_without_one_gives_valid_indices_or_is_refused(content):
    for matrix, _ in readable(damaged_copies(content)):
        if sp.issparse(matrix):
            matrix.check_format(full_check=True)


def sparse_b(**changes):
    parts = {
        "format": "csr",
        "shape": (3, 1),
        "data": B[:, 0],
        "indices": [0, 0, 0],
        "indptr": [0, 1, 2, 3],
    }
    return written(np.savez, **{k: v for k, v in (parts | changes).items() if v is not None})


BAD_B = {
    "far index": (sparse_b(indices=[0, 0, 2 * 10**9]), "indices are not all from 0 to 0"),
    "next index": (sparse_b(indices=[1, 0, 0]), "indices are not all"),
    "index that wraps": (sparse_b(indices=[0, 2**32, 0]), "indices are not all"),
    "negative index": (sparse_b(indices=[0, -1, 0]), "indices are not all"),
    "fraction": (sparse_b(indptr=[0, 0.5, 2, 3]), "pointers have fractions"),
    "falling pointers": (sparse_b(indptr=[0, 3, 3, 0]), "pointers do not rise"),
    "few pointers": (sparse_b(indptr=[0, 3]), "2 pointers in place of 4"),
    "few values": (sparse_b(data=[1.0]), "pointers are not all"),
    "no pointers": (sparse_b(indptr=None), "has no 'indptr'"),
    "no shape": (sparse_b(shape=3), "sizes are no list"),
    "format": (sparse_b(format="lil"), "'lil' is none of"),
    "blocks": (sparse_b(format="bsr", data=np.ones((3, 2, 1))), "do not tile"),
    "offset that wraps": (sparse_b(format="dia", data=[[1.0]], offsets=[2**32]), "offsets"),
    "coordinate": (sparse_b(format="coo", row=[0, 1, 3], col=[0, 0, 0]), "indices are not all"),
    "words": (written(np.save, ["1", "2", "3"]), "not numbers"),
    "objects": (written(np.savez, B.astype(object)), "pickled objects"),
    "narrowed type": (written(np.save, B).replace(b"f8", b"f4"), "more bytes than its header"),
}


@pytest.mark.parametrize(("content", "message"), BAD_B.values(), ids=list(BAD_B))
def test_a_bad_right_hand_side(refusal, content, message):
    assert message in refusal(CSV.encode(), content)


def zipped(name, content, method=zipfile.ZIP_STORED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as packed:
        packed.writestr(name, content)
    return file.getvalue()


MAT = written(scipy.io.savemat, {"A": sp.csc_matrix(A)})
TAR = gzip.decompress(archive({"a.mtx": market(A), "a_b.mtx": market(B)}))
NESTED = b"".join(struct.pack("II", 14, 8 * k) for k in reversed(range(2000)))
BAD_MATRICES = {
    "deep nesting": (MAT[:128] + NESTED, "nested more than"),
    "type of the indices": (changed(MAT, 177, b"\x10"), "stands where numbers belong"),
    "row index": (changed(MAT, 184, b"\3"), "indices are not all from 0 to 2"),
    "lost complex flag": (
        changed(written(scipy.io.savemat, {"A": 1j * A}), 145, b"\0"),
        "more parts",
    ),
    "cut header": (MAT[:100], "cut short"),
    "cut mat 4": (WITHOUT_CHECKSUM["mat 4"][:-1], "cut short"),
    "header of the member with b": (TAR.replace(b"a_b.mtx", b"a_c.mtx"), "no member starts"),
    "line end in a name": (matlab(**{"K\nK": A, "M": A}), "holds K K, M"),
    "zipped text": (zipped("A.csv", CSV), "unpack it"),
    "scalar": (written(np.save, 1.0), "not a matrix"),
}


@pytest.mark.parametrize(("content", "message"), BAD_MATRICES.values(), ids=list(BAD_MATRICES))
def test_a_bad_matrix(refusal, content, message):
    assert message in refusal(content)


MEMORY = 20 * 10**6


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(core, "fits_in_memory", lambda size: size <= 0.7 * MEMORY)
    monkeypatch.setattr(compression, "_SHORT", 10**5)


def mat_with_a_false_size():
    data = zlib.compress(MAT[128:] + bytes(MEMORY))
    return MAT[:128] + struct.pack("II", 15, len(data)) + data


def zip_with_a_false_size():
    content = zipped("A.npy", bytes(MEMORY), zipfile.ZIP_BZIP2)
    return changed(content, content.rindex(b"PK\1\2") + 24, struct.pack("<I", 200))


def tar_with_holes():
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w") as tar:
        member = tarfile.TarInfo("a.mtx")
        member.pax_headers = {"GNU.sparse.map": "0,0", "GNU.sparse.size": str(MEMORY)}
        tar.addfile(member)
    return file.getvalue()


ZEROS = np.broadcast_to(0.0, (1600, 1600))
TOO_LARGE = {
    "gzip": (lambda: gzip.compress(b"0 " * 10**5) * 100, "limit of 14% of memory"),
    "bzip2": (lambda: bz2.compress(b"0 " * 10**4) * 1000, "limit of 14% of memory"),
    "no format": (lambda: gzip.compress(bytes(10**5)) * 200, "no known binary format"),
    "npy.gz": (lambda: gzip.compress(written(np.save, ZEROS)), "limit of 35% of memory"),
    "tar.gz": (lambda: archive({"a.mtx": bytes(MEMORY)}), "limit of 35% of memory"),
    "tar with holes": (tar_with_holes, "limit of 14% of memory"),
    "npz": (lambda: written(np.savez_compressed, ZEROS), "20 MB or more, past the limit of 70%"),
    "mat": (lambda: matlab(A=ZEROS), "20 MB or more, past the limit of 70%"),
    "npz with a false size": (zip_with_a_false_size, "limit of 70%"),
    "mat with a false size": (mat_with_a_false_size, "bytes that it states"),
    "empty lines": (lambda: b"\n" * 10**5, "more lines than memory"),
}


@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize(("content", "message"), TOO_LARGE.values(), ids=list(TOO_LARGE))
def test_expansion_is_refused_before_it_takes_the_memory(refusal, content, message):
    content = content()
    tracemalloc.start()
    try:
        assert message in refusal(content)
        assert tracemalloc.get_traced_memory()[1] < MEMORY / 3
    finally:
        tracemalloc.stop()


@pytest.mark.usefixtures("little_memory")
def test_the_limit_is_on_the_size_and_not_on_the_ratio():
    identity = np.eye(400)
    for content in (
        bz2.compress(written(np.save, identity)),
        gzip.compress(written(np.savetxt, identity, "%d")),
        written(np.savez_compressed, identity),
        matlab(A=identity),
    ):
        assert_array_equal(read_content(content, None)[0], identity)
