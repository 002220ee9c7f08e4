"""Harwell–Boeing and Rutherford–Boeing files, and the Fortran formats of their numbers."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from matrix_files import BOEING, A, B, dense
from thalweg._command import main
from thalweg._command.files import read_content

L = np.array([[0, 0], [2 + 3j, 0]])


def read(text):
    return read_content(text.encode(), None)


def rutherford(kind, sizes, layout, *lines):
    header = [
        "Title",
        f"{3:14}{1:14}{1:14}{1:14}",
        kind.ljust(14) + "".join(f"{k:14}" for k in sizes),
    ]
    return "\n".join([*header, f"{'(9I2)':16}{'(9I2)':16}{layout}", *lines, ""])


SAVED = {
    "plain": BOEING,
    "windows": "\ufeff" + BOEING.replace("\n", "\r\n"),
    "lower case": BOEING.lower(),
    "no title": BOEING[BOEING.index("\n") :],
    "title that names another format": BOEING.replace("Three springs", "MatrixMarket "),
    "no last line end": BOEING.rstrip(),
    "numbered cards": BOEING.replace("12233", "12233".ljust(72) + "00000007"),
    "free widths": BOEING.replace("12233", "1 2  2\t3 3").replace("0-1", "0 -1"),
    "with a solution": BOEING.replace("FNN", "FNX") + "  1.0  1.0  1.0\n",
    "sparse b": BOEING.replace("FNN", "MNN")
    .replace("1             0", "1             3")
    .replace("  1.5 ", " 1 4\n123\n  1.5 "),
}


@pytest.mark.parametrize("text", SAVED.values(), ids=list(SAVED))
def test_a_symmetric_system(text):
    matrix, b = read(text)
    assert_array_equal(dense(matrix), A)
    assert_array_equal(dense(b), B)


def test_the_command_solves_with_the_files_b(tmp_path):
    (tmp_path / "a.rsa").write_text(BOEING)
    assert main([str(tmp_path / "a.rsa"), "--out", str(tmp_path / "x.npy")]) == 0
    assert_allclose(np.load(tmp_path / "x.npy"), np.linalg.solve(A, B[:, 0]))


def test_what_scipy_writes(tmp_path):
    """Its fields are narrower than its format says."""
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(40, 40)) * (rng.random((40, 40)) < 0.2)
    scipy.io.hb_write(tmp_path / "a.rua", sp.csc_matrix(matrix))
    assert_array_equal(dense(read((tmp_path / "a.rua").read_text())[0]), matrix)


@pytest.mark.parametrize(
    ("kind", "layout", "lines", "expected"),
    [
        ("rua", "(2F4.1)", [" 2.0"], L.real),
        ("isa", "(2I4)", ["   2"], (L + L.T).real),
        ("rza", "(2F4.1)", [" 2.0"], (L - L.T).real),
        ("csa", "(2F4.1)", [" 2.0 3.0"], L + L.T),
        ("cha", "(1F4.1)", [" 2.0", " 3.0"], L + L.conj().T),
        ("psa", "", [], L + L.T != 0),
    ],
)
def test_each_type(kind, layout, lines, expected, caplog):
    matrix, b = read(rutherford(kind, (2, 2, 1, 0), layout, " 1 2 2", " 2", *lines))
    assert_array_equal(dense(matrix), expected)
    assert b is None
    assert ("read as 1" in caplog.text) == (kind == "psa")


def two_values(layout, line):
    return dense(read(rutherford("rra", (2, 1, 2, 0), layout, " 1 3", " 1 2", line))[0])[:, 0]


@pytest.mark.parametrize(
    ("layout", "line", "expected"),
    [
        ("(2E9.3)", "0.150E+01-.250E-01", [1.5, -0.025]),
        ("(1P2D10.3)", " 1.500D+00-2.500D-02", [1.5, -0.025]),
        ("(2E10.3)", " 0.150+101-0.250-101", [1.5e100, -2.5e-102]),
        ("(2E10.3)", " 0.150E 01-0.250E 02", [1.5, -25]),
        ("(2ES12.3E3)", "  1.500E+000 -2.500E-002", [1.5, -0.025]),
        ("(2(1X, 1PE9.2))", "  1.50E+00 -2.50E-02", [1.5, -0.025]),
        ("(2G10.3)", "  1.50    -0.250E-01", [1.5, -0.025]),
        ("(2P,2F6.2)", "150.00 -2.50", [1.5, -0.025]),
        ("(2F3.0)", " 15-25", [15, -25]),
        ("(1P,2E4.1)", "   0 0.0", [0, 0]),
    ],
)
def test_fortran_formats(layout, line, expected):
    assert_array_equal(two_values(layout, line), expected)


@pytest.mark.parametrize(
    ("layout", "line"), [("(2E6.2)", "     4   1.0"), ("(1P2E6.2)", "   4.0 1.0E0")]
)
def test_a_number_that_fortran_and_c_read_differently_is_refused(layout, line):
    with pytest.raises(ValueError, match=r"line 7 .*would rescale"):
        two_values(layout, line)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("RSA", "RSE", "unassembled elements"),
        ("3             3", "4             3", "marked symmetric, but is 4 x 3"),
        ("5             0", f"{10**13} 0", "more than memory"),
        ("5             0", "6             0", "promises 6 entries"),
        ("(8I1)", "(8A1)", r"format \(8A1\)"),
        ("(3F5.1)", "", "4 Fortran formats"),
        ("FNN", "123", "describe the right-hand sides"),
        ("1             0", f"{10**12} 0", "numbers should follow line 9"),
        (" 1 3 5 6", " 1 5 3 6", "pointers do not rise"),
        ("12233", "12234", "row indices are not all from 1 to 3"),
        ("12233", "12133", "holds both"),
        ("12233", "1223", "line 7 should hold 5 numbers"),
        ("3.0000D+00", "**********", r"line 8 has '\*+'"),
        ("3.0000D+00", "3,0000D+00", "line 8 has '3,0"),
        (" 30.0\n", " 3", "line 10 is short"),
    ],
)
def test_a_fault_is_named(old, new, message):
    with pytest.raises(ValueError, match=message):
        read(BOEING.replace(old, new))
