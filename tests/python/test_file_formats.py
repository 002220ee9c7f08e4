"""What the command-line tool reads from tables, downloads and SciPy's Matrix Market files."""

import bz2
import gzip
import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from matrix_files import BOEING, CSV, A, B, archive, dense, market, matlab
from thalweg._command.files import read_right_hand_side, read_system

GERMAN = CSV.replace(",", ";").replace(".", ",")


def each(names, cases):
    return pytest.mark.parametrize(names, cases.values(), ids=list(cases))


def with_index(text, *labels):
    return "".join(map(str.__add__, labels, text.splitlines(True)))


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "file"

    return save


@each(
    "content",
    {
        "plain": CSV,
        "spaces": CSV.replace(",", "  "),
        "tabs": CSV.replace(",", "\t"),
        "padded": CSV.replace(",", " , "),
        "semicolons": CSV.replace(",", ";"),
        "decimal commas": GERMAN,
        "tabs and decimal commas": GERMAN.replace(";", "\t"),
        "quoted decimal commas": '"4,5",-1,0\n-1,3,"0,25"\n0,"0,25",2\n',
        "header": "a,b,c\n" + CSV,
        "header with separators": '"a;1","b, 2",c;3\n' + CSV,
        "title": "Stiffness, in N/m;;\n;;\nu1;u2;u3\n" + GERMAN,
        "excel": ("sep=;\n" + GERMAN).replace("\n", "\r\n").encode("utf-8-sig"),
        "utf-16": CSV.encode("utf-16"),
        "code page": ("Größe;b;c\n" + GERMAN).encode("cp1252"),
        "margins": with_index(CSV, *",,,").replace("\n", ",,\n") + ",,,,,\n",
        "numpy's header": "# a,b,c\n" + CSV,
        "pandas": ",0,1,2\n" + with_index(CSV, "0,", "1,", "2,"),
        "pandas without index": "0,1,2\n" + CSV,
        "pandas without header": with_index(CSV, "0,", "1,", "2,"),
        "r": '"","V1","V2","V3"\n' + with_index(CSV, '"1",', '"2",', '"3",'),
        "labels": "node,x,y,z\n" + with_index(CSV, "x,", "y,", "z,"),
        "bz2": bz2.compress(CSV.encode()),
    },
)
def test_a_matrix_as_a_table(saved, content):
    assert_array_equal(read_system(saved(content))[0], A)


@each(
    ("content", "expected"),
    {
        "column": ("1.5\n-2\n3d1", B),
        "row": ("1.5,-2,30", B.T),
        "row with header": ("a;b;c\n1,5;-2;30", B.T),
        "header": ("load case 2 in kN\n1.5\n-2\n30", B),
        "header over decimal commas": ("b\n1,5\n-2\n30", B),
        "quoted decimal commas": ('"1,5"\n-2\n30', B),
        "pandas": (",0\n0,1.5\n1,-2\n2,30", B),
        "named index": ("Node;Load\n10;1,5\n20;-2\n30;30", B),
        "r": ('"x"\n"1" 1.5\n"2" -2\n"3" 30', B),
        "two named columns": ("a,b\n1,5\n2,0\n7,1", [[1, 5], [2, 0], [7, 1]]),
        "counting, with spaces": ("1 5\n2 0\n3 1", [[1, 5], [2, 0], [3, 1]]),
        "complex": ("(1+2j)\n-1e1j\n3", [[1 + 2j], [-10j], [3]]),
    },
)
def test_right_hand_sides_as_a_table(saved, content, expected):
    assert_array_equal(read_right_hand_side(saved(content), 3), expected)


@each(
    ("content", "message"),
    {
        "comma": ("1,5\n2,0\n7,1", "line 1.*decimal comma or two numbers"),
        "some commas": ("1\n2,5\n7", "line 2.*decimal comma"),
        "index": ("1,1.5\n2,-2\n3,30", "index or a right-hand side"),
        "shuffled index": (",b\n2,1.5\n0,-2\n1,30", "out of order"),
        "late index": ("b,node\n1.5,1\n-2,2\n30,3", "index must come first"),
        "remarks": ("b,note\n1.5,ok\n-2,ok\n30,ok", "line 2.*'ok'"),
        "header 0": ("0\n1.5\n-2\n30", "heading or one value too many"),
        "both marks": ("1.5;1\n2,5;1\n3;1", "line 2 has a comma.*line 1 a point"),
        "thousands": ('"1,500"\n2\n3', "thousands"),
        "thousands with points": ("1.500;1\n2;1\n3;1", "thousands"),
        "gap": ("1.5,1,1\n2,,1\n7,1,1", "line 2.*empty cell"),
        "short row": ("1.5,1\n2\n7,1", "line 2 has 1 cells"),
        "nan": ("nan\n1\n2\n3", "line 1.*'nan'"),
        "spreadsheet error": ("1\n#DIV/0!\n2\n3", "line 2.*div"),
        "unit": ("1\n2 kN\n3", "line 2"),
        "open bracket": ("1\n(1+2j\n3", "line 2 should hold finite numbers"),
        "header alone": ("a,b\n", "no numbers"),
    },
)
def test_an_ambiguous_table_is_refused(saved, content, message):
    with pytest.raises(ValueError, match=message):
        read_right_hand_side(saved(content), 3)


@pytest.mark.parametrize("form", [np.array, sp.coo_matrix], ids=["array", "coordinate"])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i4", "i8", "u4", "u8", "c8", "c16"])
def test_whatever_scipy_writes(saved, form, dtype):
    lower = np.tril(np.arange(9).reshape(3, 3), -1) * (1 + 2j if "c" in dtype else 1)
    arrays = [lower, lower + lower.T, lower + lower.conj().T, lower[:, :1], 0 * lower, [[7]]]
    arrays += [lower - lower.T] * ("u" not in dtype)
    for array, compress in itertools.product(arrays, [bytes, gzip.compress, bz2.compress]):
        content = compress(market(form(np.array(array, dtype)), comment="two\nlines"))
        assert_array_equal(dense(read_system(saved(content))[0]), array)


@pytest.mark.parametrize("array", [A, np.triu(A)], ids=["symmetric", "general"])
def test_a_pattern_is_read_as_ones(saved, array, caplog):
    content = market(sp.coo_matrix(array), field="pattern")
    assert_array_equal(dense(read_system(saved(content))[0]), array != 0)
    assert "read as 1" in caplog.text


PROBLEM = {"name": "HB/a", "A": sp.csc_matrix(A), "id": 7, "aux": {"coord": B}}
COMPANIONS = {"a_b/a_b_coord.mtx": market(B), "a_b/._a_b.mtx": b"\0", "a_b/notes.txt": b""}
ARCHIVED = COMPANIONS | {"a_b/a_b.mtx": market(sp.coo_matrix(A))}


@each(
    ("content", "has_b"),
    {
        "archive": (archive(ARCHIVED), False),
        "archive with b": (archive({"a_b/a_b_b.mtx": market(B)} | ARCHIVED), True),
        "unzipped archive": (gzip.decompress(archive(ARCHIVED)), False),
        "rutherford-boeing": (archive({"a/a.rb": BOEING.encode()}), True),
        "archive with a script": (archive(ARCHIVED | {"plot.rb": b"puts 1"}), False),
        "problem": (matlab(Problem=PROBLEM), False),
        "problem with b": (matlab(Problem=PROBLEM | {"b": sp.csc_matrix(B)}), True),
        "variables": (matlab(A=A, b=B, x=B), True),
        "one variable": (matlab(K=A, title="K"), False),
    },
)
def test_downloads(saved, content, has_b):
    path = saved(content)
    matrix, b = read_system(path)
    assert_array_equal(dense(matrix), A)
    assert list(path.parent.iterdir()) == [path]
    if has_b:
        assert_array_equal(dense(b), B)
        assert_array_equal(dense(read_right_hand_side(path, 3)), B)
    else:
        assert b is None
        with pytest.raises(ValueError, match="no right-hand side"):
            read_right_hand_side(path, 3)


@each(
    ("content", "message"),
    {
        "two matrices": (archive({"a.mtx": b"", "c.mtx": b""}), "several matrices, a.mtx, c.mtx"),
        "no matrix": (archive({"a/a.txt": b""}), "no .mtx or .rb file, but a/a.txt"),
        "bad boeing member": (archive({"a/a.rb": b""}), "a/a.rb: it has no Harwell-Boeing"),
        "bad member": (archive({"a/a.mtx": b"1"}), "a/a.mtx: its banner"),
        "cut archive": (gzip.decompress(archive(ARCHIVED))[:520], "cut short"),
        "two variables": (matlab(K=A, M=A), "holds K, M"),
        "cut mat": (matlab(Problem=PROBLEM)[:-30], "cut short"),
        "hdf5": (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "7.3"),
        "cut bz2": (bz2.compress(CSV.encode())[:-9], "cut short"),
        "octave's text": ("# name: A\n# type: sparse matrix\n" + CSV, "Octave's text format"),
        "not square": (CSV + "1,1,1\n", "4 rows of 3"),
    },
)
def test_a_bad_matrix_file_is_named(saved, content, message):
    with pytest.raises(ValueError, match=message):
        read_system(saved(content))
