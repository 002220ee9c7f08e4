"""Small files in each format of the command-line tool, for its tests and to start the fuzzer."""

import bz2
import gzip
import io
import tarfile

import numpy as np
import scipy.io
import scipy.sparse as sp

A = np.array([[4.5, -1, 0], [-1, 3, 0.25], [0, 0.25, 2]])
B = np.array([[1.5], [-2], [30]])
CSV = "4.5,-1,0\n-1,3,0.25\n0,0.25,2\n"
BOEING = """\
Three springs                                                           SPRINGS
             5             1             1             2             1
RSA                        3             3             5             0
(8I2)           (8I1)           (1P,3D11.4)         (3F5.1)
FNN                        1             0
 1 3 5 6
12233
 4.5000D+00-1.0000D+00 3.0000D+00
 2.5000D-01 2.0000D+00
  1.5 -2.0 30.0
"""


def dense(array):
    return array.toarray() if sp.issparse(array) else array


def written(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def market(array, **options):
    return written(scipy.io.mmwrite, array, **options)


def matlab(**variables):
    return written(scipy.io.savemat, variables, do_compression=True)


def archive(files):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as tar:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return file.getvalue()


_SYSTEM = {"A": sp.csc_matrix(A), "b": B}
_PROBLEM = {"Problem": {"name": "HB/a"} | _SYSTEM}
_ARCHIVE = archive({"a/a.rb": BOEING.encode(), "a/a_b.mtx": market(B)})

# Each holds A, and some hold B too.
WITH_CHECKSUM = {
    "dense npz": written(np.savez, A),
    "csr npz": written(sp.save_npz, sp.csr_matrix(A)),
    "coo npz": written(sp.save_npz, sp.coo_matrix(A), compressed=False),
    "compressed mat": matlab(**_PROBLEM),
    "gzip": gzip.compress(CSV.encode(), mtime=0),
    "bzip2": bz2.compress(CSV.encode()),
    "tar.gz": _ARCHIVE,
}
WITHOUT_CHECKSUM = {
    "npy": written(np.save, A),
    "mat": written(scipy.io.savemat, _SYSTEM),
    "mat with a struct": written(scipy.io.savemat, _PROBLEM),
    "mat 4": written(scipy.io.savemat, _SYSTEM, format="4"),
    "boeing": BOEING.encode(),
    "market": market(sp.coo_matrix(A)),
    "csv": CSV.encode(),
}
