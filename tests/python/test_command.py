import gzip
import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose

from matrices import mmread
from thalweg._command import main

BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"
TEXT = BANNER + "% a comment\n2 2 3\n1 1 3.0e1\n2 1 -10\n2 2 10\n"
A = np.array([[30, -10], [-10, 10]])


@pytest.fixture
def run(tmp_path):
    def solve(content, *options, rhs="20\n0\n"):
        (tmp_path / "A").write_bytes(content if isinstance(content, bytes) else content.encode())
        (tmp_path / "b").write_text(rhs)
        out = tmp_path / "x.txt"
        status = main(
            [str(tmp_path / "A"), "--rhs", str(tmp_path / "b"), "--out", str(out), *options]
        )
        return status, np.loadtxt(out) if out.exists() else None

    return solve


SAVED_FILES = {
    "plain": TEXT,
    "gzip": gzip.compress(TEXT.encode()),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "upper-case": TEXT.upper(),
    "blank-lines": "\n" + TEXT.replace("\n", "\n \n"),
    "tabs": TEXT.replace(" ", " \t ").rstrip(),
    "fortran": TEXT.replace("3.0e1", "+0.3D+02"),
    "integer": TEXT.replace("real", "integer"),
    "upper-triangle": TEXT.replace("2 1 -10", "1 2 -10"),
    "latin-1": TEXT.replace("a comment", "café").encode("latin-1"),
    "symmetric-array": "%%MatrixMarket matrix array integer symmetric\n2 2\n30\n-10\n10\n",
    "general-array": "%%MatrixMarket matrix array real general\n2 2\n3d1\n-10\n-10\n10\n",
}


@pytest.mark.parametrize("content", SAVED_FILES.values(), ids=list(SAVED_FILES))
def test_files_as_people_save_them(run, content):
    status, x = run(content)
    assert status == 0
    assert_allclose(x, 1)


BAD_FILES = {
    "decimal-comma": (TEXT.replace("3.0e1", "30,5"), "line 4"),
    "bare-exponent": (TEXT.replace("3.0e1", "0.3+002"), "line 4"),
    "two-values": (TEXT.replace("3.0e1", "30 7"), "line 4"),
    "nan": (TEXT.replace("-10", "nan"), "line 5"),
    "too-many": (TEXT.replace("2 2 3", "2 2 2"), "promises 2 entries"),
    "too-few": (TEXT.replace("2 2 3", "2 2 4"), "promises 4 entries"),
    "both-triangles": (TEXT.replace("2 2 3", "2 2 4") + "1 2 -10\n", "holds both"),
    "huge-size": (TEXT.replace("2 2 3", f"{10**12} {10**12} 3"), "more than memory"),
    "huge-count": (TEXT.replace("2 2 3", f"2 2 {10**13}"), "more than memory"),
    "row": (TEXT.replace("2 1 -10", "3 1 -10"), "index"),
    "pattern-with-values": (TEXT.replace("real", "pattern"), "'pattern'"),
    "one-triangle": (TEXT.replace("symmetric", "general"), "triangle is missing"),
    "cut-short": (gzip.compress(TEXT.encode())[:-9], "cut short"),
    "empty": ("", "no numbers"),
}


@pytest.mark.parametrize(("content", "message"), BAD_FILES.values(), ids=list(BAD_FILES))
def test_bad_files_are_named(run, content, message, capsys):
    assert run(content) == (2, None)
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("suffix", ["mtx", "mtx.gz", "mtx.bz2", "npy"])
@pytest.mark.parametrize(
    "save",
    [lambda path: sp.save_npz(path, sp.coo_array(A)), lambda path: np.savez(path, A)],
    ids=["sparse", "dense"],
)
def test_npz_input_and_each_output(tmp_path, save, suffix):
    save(tmp_path / "A.npz")
    out = tmp_path / f"x.{suffix}"
    assert main([str(tmp_path / "A.npz"), "--out", str(out)]) == 0
    assert_allclose(np.load(out) if suffix == "npy" else mmread(out), 1)


def test_exit_codes_and_the_comparison(run, tmp_path, capsys):
    assert run(TEXT.replace("2 2 10", "2 2 -10")) == (1, None)
    assert run(TEXT, rhs="1\n2\n3\n") == (2, None)
    assert run(TEXT, "--out", str(tmp_path / "A")) == (2, None)
    assert (tmp_path / "A").read_text() == TEXT
    assert main([str(tmp_path / "missing")]) == 2
    capsys.readouterr()
    assert run(TEXT, "--compare")[0] == 0
    assert capsys.readouterr().out.count("converged") == 11


def test_the_comparison_shows_what_was_forecast_and_chosen(tmp_path, capsys):
    line = sp.diags([-1.0, 2, -1], [-1, 0, 1], shape=(300, 300))
    sp.save_npz(tmp_path / "A.npz", sp.kronsum(line, line, format="csr"))
    assert main([str(tmp_path / "A.npz"), "--compare", "--maxiter", "5000"]) == 0
    pattern = r"iterations of jacobi: jacobi (\S+), amg (\S+), cholesky (\S+); moves to amg"
    jacobi, amg, cholesky = map(float, re.search(pattern, capsys.readouterr().out).groups())
    assert amg < min(jacobi, cholesky)


def test_csv_in_and_out(tmp_path):
    (tmp_path / "A.csv").write_text("u;v\n30;-10\n-10;10\n")
    (tmp_path / "b.csv").write_text("first,second\n20,40\n0,0\n")
    A_path, b, out = (str(tmp_path / f"{name}.csv") for name in "Abx")
    assert main([A_path, "--rhs", b, "--out", out]) == 0
    assert_allclose(np.loadtxt(out, delimiter=","), [[1, 2], [1, 2]])


def test_a_downloads_own_right_hand_side_is_the_default(run, tmp_path, capsys):
    path, out = tmp_path / "A.mat", tmp_path / "own.txt"
    scipy.io.savemat(path, {"Problem": {"A": sp.csc_matrix(A * 1.0), "b": [[40.0], [0]]}})
    assert main([str(path), "--out", str(out)]) == 0
    assert "b from A.mat" in capsys.readouterr().out
    assert_allclose(np.loadtxt(out), 2)
    assert_allclose(run(path.read_bytes())[1], 1)
