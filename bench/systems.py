"""The linear systems of the benchmarks."""

import contextlib
import functools
import importlib
import itertools
import tempfile

import numpy as np
import scipy.io
import scipy.sparse as sp

import data_sets
from common import BUILD
from thalweg._command.guards import ask_for_sparse_arrays

# The module that builds each set of large systems, and the data that it reads.
SETS = {
    "real": ("real_systems", [data_sets.SOURCES]),
    "generated": ("generated_systems", []),
    "further": ("more_systems", [data_sets.SOURCES, data_sets.BUNDLES]),
}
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


def read_files(only=None):
    for path in data_sets.paths(data_sets.MATRICES):
        name = path.name.split(".")[0]
        if not only or name in only:
            yield name, canonical(scipy.io.mmread(path, **ask_for_sparse_arrays(scipy.io.mmread)))


def module_of(set_name):
    return importlib.import_module(SETS[set_name][0])


def select(parser, set_names, only):
    """The names of the systems to run in each set. A set whose data are missing is skipped."""
    kinds = {set_name: module_of(set_name).KINDS for set_name in set_names}
    if unknown := set(only or ()).difference(*kinds.values()):
        parser.error(f"{unknown.pop()!r} is not among the {' or '.join(set_names)} systems")
    selection = {}
    for set_name in set_names:
        names = [name for name in kinds[set_name] if not only or name in only]
        found = [data_sets.paths(data) for data in SETS[set_name][1] if names]
        if names and all(found):
            selection[set_name] = names
    return selection


def read_set(set_name, size=1, only=None):
    """The systems of a set, cached on disk. Only the generated ones come in other sizes."""
    module, is_sized = module_of(set_name), set_name == "generated"
    make = functools.partial(module.make, size=size) if is_sized else module.make
    folder = BUILD / (f"{set_name}-{size:g}" if is_sized else set_name)
    folder.mkdir(parents=True, exist_ok=True)
    for name in module.KINDS if only is None else only:
        if not (path := folder / f"{name}.npz").exists():
            unfinished = folder / "unfinished.npz"  # An interrupted run must leave no damaged file.
            sp.save_npz(unfinished, make(name), compressed=False)
            unfinished.replace(path)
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
