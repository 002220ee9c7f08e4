"""How the checks split a problem among the ranks."""

import numpy as np
from mpi4py import MPI

comm = MPI.COMM_WORLD
IS_LAST = comm.rank == comm.size - 1
SPLITS = {
    "even": [1, 1, 1, 1, 1],
    "uneven": [1, 9, 3, 5, 2],
    "first empty": [0, 2, 1, 3, 0],
    "second empty": [1, 0, 1, 0, 1],
}


def own(n, split="even"):
    shares = np.cumsum([0, *SPLITS[split][: comm.size]]) if comm.size > 1 else np.array([0, 1])
    return slice(*(n * shares // shares[-1])[comm.rank : comm.rank + 2])


def whole(part):
    return np.concatenate(comm.allgather(part))


def same_everywhere(value):
    assert len(set(comm.allgather(value))) == 1
    return value


def on_last(value, otherwise):
    return value if IS_LAST else otherwise
