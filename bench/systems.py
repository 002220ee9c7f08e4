"""The linear systems of the benchmarks."""

import contextlib
import itertools
import runpy
import tempfile
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from common import BUILD
from thalweg._command.guards import ask_for_sparse_arrays

# No constant or threshold was fitted to these: a third of the generated kinds, of real_systems.py
# and of more_systems.py.
HELD_OUT = (
    *("anisotropic", "heat_step", "neighbours", "segmentation", "sheet"),
    *("cat_heat_p2", "bunny_cotangent", "page_links", "tapered_covariance"),
    *("cat_truss", "bunny_matern", "china_flow", "page_rank", "trafalgar_bundle"),
)


def canonical(matrix):
    matrix = sp.csr_array(matrix, dtype=float)
    matrix.sum_duplicates()
    indices, indptr = (array.astype(np.int32) for array in (matrix.indices, matrix.indptr))
    return sp.csr_array((matrix.data, indices, indptr), shape=matrix.shape)


def read_folder(folder, only=None):
    for path in sorted(Path(folder).glob("*.mtx*")):
        name = path.name.split(".")[0]
        if not only or name in only:
            yield name, canonical(scipy.io.mmread(path, **ask_for_sparse_arrays(scipy.io.mmread)))


def read_kinds(script, size=1.0, only=None):
    """The systems of a script that offers KINDS and make(name, seed, size). Cached on disk."""
    generators = runpy.run_path(str(script))
    folder = BUILD / f"systems-{size:g}"
    folder.mkdir(parents=True, exist_ok=True)
    for name in only or generators["KINDS"]:
        if not (path := folder / f"{name}.npz").exists():
            sp.save_npz(path, generators["make"](name, 0, size), compressed=False)
        yield name, canonical(sp.load_npz(path))


def diffusion(side, dimensions, sigma=1.0):
    """Finite volumes on a cube with zero boundary values. Each cell's coefficient is log-normal."""
    shape = (side,) * dimensions
    coefficient = np.random.default_rng(0).lognormal(0, sigma, shape)
    diagonal = np.zeros(shape)
    bands, offsets = [], []
    for axis in range(dimensions):
        cells, sums = np.moveaxis(coefficient, axis, 0), np.moveaxis(diagonal, axis, 0)
        faces = 2 * cells[:-1] * cells[1:] / (cells[:-1] + cells[1:])
        sums[:-1] += faces
        sums[1:] += faces
        sums[[0, -1]] += 2 * cells[[0, -1]]
        band = np.zeros(shape)
        np.moveaxis(band, axis, 0)[:-1] = -faces
        stride = side ** (dimensions - 1 - axis)
        bands += [band.ravel()[:-stride]] * 2
        offsets += [stride, -stride]
    return canonical(sp.diags([diagonal.ravel(), *bands], [0, *offsets], format="csr"))


def elasticity(side=30):
    """A cube of trilinear elements, clamped on one face. Returns it with its rigid-body modes."""
    import skfem
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    mesh = skfem.MeshHex.init_tensor(*[np.linspace(0, 1, side)] * 3)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementHex1()), intorder=2)
    stiffness = linear_elasticity(*lame_parameters(1e3, 0.3)).assemble(basis)
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    modes = np.zeros((basis.N, 6))
    for axis, dofs in enumerate(basis.nodal_dofs):
        modes[dofs, axis] = 1
        modes[dofs, 3 + axis] = -mesh.p[(axis + 1) % 3]
        modes[dofs, 3 + (axis - 1) % 3] = mesh.p[(axis - 1) % 3]
    return canonical(stiffness[free][:, free]), modes[free]


def delaunay(points=500_000):
    """The graph Laplacian of random points in a square, in their random order, held at the hull."""
    from scipy.spatial import Delaunay

    mesh = Delaunay(np.random.default_rng(0).random((points, 2)))
    offsets, neighbours = mesh.vertex_neighbor_vertices
    degree = np.diff(offsets).astype(float)
    degree[np.unique(mesh.convex_hull)] += 1
    return canonical(
        sp.diags(degree) - sp.csr_array((np.ones(len(neighbours)), neighbours, offsets))
    )


def known_solution(shape):
    return np.random.default_rng(1).random(shape)


def right_hand_side(matrix, columns=None):
    shape = matrix.shape[0] if columns is None else (matrix.shape[0], columns)
    return matrix @ known_solution(shape)


def relative_residual(matrix, x, b):
    return np.max(np.linalg.norm(b - matrix @ x, axis=0) / np.linalg.norm(b, axis=0))


def core_of(solver):
    """The extension's object behind a LinearSolver."""
    (system,) = itertools.chain(*solver._problem._idle.values())
    return system


def matrix_bytes(matrix):
    return matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes


@contextlib.contextmanager
def on_disk(matrix, b):
    """A file for the peers in other processes: n, nonzeros, indptr, indices, data and b."""
    with tempfile.NamedTemporaryFile() as file:
        sizes = np.array([len(b), matrix.nnz], np.int64)
        for array in (sizes, matrix.indptr, matrix.indices, matrix.data, b):
            file.write(array.tobytes())
        file.flush()
        yield file.name
