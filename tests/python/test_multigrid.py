"""Multigrid on solids, rough weights and graphs, against known solutions."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import thalweg as tw
from assembled import error, refined
from matrices import assert_solves, grid, neumann, rhs, run_python, shuffled


def solid(*cells, poisson=0.3):
    """Linear elasticity on jittered simplices: the stiffness matrix and the nodes."""
    d = len(cells)
    shape = tuple(c + 1 for c in cells)
    points = np.indices(shape).reshape(d, -1).T.astype(float)
    points += np.random.default_rng(0).uniform(-0.15, 0.15, points.shape)
    corners = np.arange(len(points)).reshape(shape)[(slice(-1),) * d].ravel()
    strides = [int(np.prod(shape[k + 1 :])) for k in range(d)]
    paths = [np.cumsum((0, *order)) for order in itertools.permutations(strides)]
    elements = np.concatenate([corners[:, None] + path for path in paths])
    frames = np.concatenate([np.ones((len(elements), d + 1, 1)), points[elements]], axis=2)
    g = np.linalg.inv(frames)[:, 1:].transpose(0, 2, 1)
    lame = 2 * poisson / (1 - 2 * poisson)
    K = lame * np.einsum("eai,ebj->eaibj", g, g) + np.einsum("eaj,ebi->eaibj", g, g)
    K += np.einsum("eak,ebk,ij->eaibj", g, g, np.eye(d))
    K *= abs(np.linalg.det(frames)).reshape(-1, 1, 1, 1, 1)
    unknowns = (d * elements[:, :, None] + np.arange(d)).reshape(len(elements), -1)
    rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
    A = sp.coo_array((K.ravel(), (rows.ravel(), columns.ravel()))).tocsr()
    return sp.csr_array((A + A.T) / 2), points


def cantilever(*cells, held="eliminated"):
    A, points = solid(*cells)
    free = np.repeat(points[:, 0] > 0.5, len(cells))
    if held == "eliminated":
        return sp.csr_array(A[free][:, free]), points[points[:, 0] > 0.5]
    if held == "penalty":
        return sp.csr_array(A + sp.diags(1e8 * ~free)), points
    keep = sp.diags(1.0 * free)
    return sp.csr_array(keep @ A @ keep + sp.diags(1.0 * ~free)), points


def laplacian(n, first, second, weights, shift=0.0):
    links = sp.coo_array((weights, (first, second)), shape=(n, n)).tocsr()
    links = links + links.T
    return sp.csr_array(sp.diags(np.ravel(links.sum(axis=1)) + shift) - links)


def rough(*sides, decades=12):
    links = sp.triu(grid(*sides), 1).tocoo()
    weights = 10 ** (decades * (np.random.default_rng(0).random(links.nnz) - 0.5))
    return sp.csr_array(laplacian(links.shape[0], links.row, links.col, weights)[1:, 1:])


def with_hubs(n):
    rng = np.random.default_rng(0)
    first = np.repeat(np.arange(1, n), 3)
    second = (first * rng.random(len(first)) ** 3).astype(int)
    return laplacian(n, first, second, 10 ** rng.uniform(-2, 2, len(first)), 1e-4)


def two_way_effects(workers, firms):
    rng = np.random.default_rng(0)
    worker = np.repeat(np.arange(workers), 4)
    firm = (worker * firms // workers + (rng.random(len(worker)) < 0.1)) % firms
    rows = np.tile(np.arange(len(worker)), 2)
    design = sp.csr_array((np.ones(len(rows)), (rows, np.r_[worker, workers + firm])))
    return sp.csr_array(design.T @ design + 1e-4 * sp.identity(workers + firms))


def layered(side, thickness, contrast):
    """Stiff and soft layers in turn, held at a soft one."""
    links = sp.triu(grid(side, side), 1).tocoo()
    index = np.arange(side * side)
    k = np.where(index // (thickness * side) % 2, contrast, 1.0)
    weights = 2 / (1 / k[links.row] + 1 / k[links.col])
    return laplacian(side * side, links.row, links.col, weights, index < side)


def hermitian(A):
    phases = sp.diags(np.exp(0.3j * np.random.default_rng(0).random(A.shape[0])))
    B = phases @ A @ phases.conj()
    return sp.csr_array((B + B.conj().T) / 2)


def iterations(A, M="amg"):
    b = rhs(A)
    result = tw.solve(A, b, preconditioner=M, rtol=1e-8)
    assert_solves(A, b, result)
    return result.nit


@pytest.mark.parametrize("held", ["eliminated", "identity", "penalty"])
@pytest.mark.parametrize("cells", [(60, 4, 4), (200, 8)])
def test_the_rotations_of_a_solid_are_found_from_its_matrix(cells, held):
    A, points = cantilever(*cells, held=held)
    translations = np.tile(np.eye(len(cells)), (len(points), 1))
    found, given = iterations(A), iterations(A, tw.AMG(coordinates=points))
    assert given <= 30
    assert found <= 1.5 * given
    assert found <= iterations(A, tw.AMG(translations)) / 2


def test_the_nodes_across_a_thin_wall_are_told_apart():
    A, points = cantilever(40, 20, 1)
    assert iterations(A) <= 2 * iterations(A, tw.AMG(coordinates=points))


def test_coordinates_may_have_any_origin_and_unit():
    A, points = cantilever(30, 4, 4)
    counts = [iterations(A, tw.AMG(coordinates=p)) for p in (points, 1e-9 * (points + 1e6))]
    assert abs(counts[0] - counts[1]) <= 1


def test_coordinates_serve_nodes_with_angles():
    links = sp.triu(grid(150, 4), 1).tocoo()
    points = np.indices((4, 150)).reshape(2, -1).T.astype(float)
    # Each link measures how far its second node is from moving rigidly with its first.
    strain = sp.lil_array((3 * links.nnz, 3 * len(points)))
    for k, (i, j) in enumerate(zip(links.row, links.col, strict=True)):
        dx, dy = points[j] - points[i]
        strain[3 * k : 3 * k + 3, 3 * i : 3 * i + 3] = [[1, 0, -dy], [0, 1, dx], [0, 0, 1]]
        strain[3 * k : 3 * k + 3, 3 * j : 3 * j + 3] = -np.eye(3)
    A = sp.csr_array(strain.T @ strain)[3:, 3:]
    informed = iterations(A, tw.AMG(coordinates=points[1:]))
    assert informed <= min(30, iterations(A, tw.AMG(block_size=3)) / 2)


def test_a_free_solid_is_solved():
    assert iterations(solid(30, 4, 4)[0]) <= 40


@pytest.mark.parametrize(
    ("make", "most"),
    [
        (lambda: rough(24, 24, 24), 25),
        (lambda: shuffled(rough(120, 120)), 30),
        (lambda: with_hubs(20_000), 20),
        (lambda: two_way_effects(20_000, 2000), 20),
        (lambda: neumann(100, 100), 20),
        (lambda: hermitian(grid(80, 80)), 120),
    ],
)
def test_few_iterations_suffice(make, most):
    assert iterations(make()) <= most


@pytest.mark.parametrize("contrast", [1e5, 1e6, 1e7, 1e8])
@pytest.mark.parametrize(("side", "thickness"), [(100, 10), (150, 5), (200, 10)])
def test_layers_below_single_precision_leave_the_cycle_definite(side, thickness, contrast):
    A, b = layered(side, thickness, contrast), np.ones(side * side)
    result = tw.solve(A, b, preconditioner="amg", maxiter=100)
    assert result.success, result.message
    assert error(result.x, refined(A, b)) < 1e-5


def test_an_update_to_other_units_finds_new_aggregates():
    A = grid(70, 70)
    units = sp.diags(10 ** np.random.default_rng(0).uniform(-3, 3, A.shape[0]))
    solver = tw.LinearSolver(sp.csr_array(units @ A @ units), preconditioner="amg")
    solver.update(A)
    result = solver.solve(rhs(A))
    assert_solves(A, rhs(A), result)
    assert result.nit <= iterations(A) + 1


def test_weakly_coupled_components_get_their_levels_right():
    links = sp.triu(grid(96, 96), 1).tocoo()
    part = np.add.outer(np.arange(96) // 6 * 16, np.arange(96) // 6).ravel()
    weights = np.where(part[links.row] == part[links.col], 1, 1e-7)
    A = sp.csr_array(laplacian(96 * 96, links.row, links.col, weights)[1:, 1:])
    x = np.random.default_rng(0).random(256)[part[1:]]
    result = tw.solve(A, A @ x, preconditioner="amg", rtol=1e-8)
    assert result.nit <= 30
    assert abs(result.x - x).max() < 1e-4


@pytest.mark.parametrize("zeros", [0, 1])
def test_one_given_mode_undoes_a_scaling(zeros):
    rng = np.random.default_rng(0)
    scale = rng.choice([-1, 1], 6400) * 10 ** rng.uniform(-1, 1, 6400)
    A = sp.csr_array(sp.diags(scale) @ grid(80, 80) @ sp.diags(scale))
    mode = 1 / scale
    mode[:zeros] = 0
    assert iterations(A, tw.AMG(mode)) <= 20


SMALL = {
    "rough": lambda: rough(25, 25, decades=4),
    "signed": lambda: two_way_effects(600, 150),
    "plane": lambda: cantilever(30, 8)[0],
    "solid": lambda: cantilever(12, 3, 3)[0],
    "complex": lambda: hermitian(grid(18, 18)),
}


@pytest.mark.parametrize("kind", SMALL)
def test_the_cycle_is_symmetric_and_converges(kind):
    A = SMALL[kind]()
    M = tw.Preconditioner(A, "amg")
    inverse = np.column_stack([M @ column for column in np.eye(A.shape[0], dtype=A.dtype)])
    assert abs(inverse - inverse.conj().T).max() <= 1e-4 * abs(inverse).max()
    factor = np.linalg.cholesky(A.toarray())
    spectrum = np.linalg.eigvalsh(factor.conj().T @ inverse @ factor)
    assert 0.01 < spectrum[0] <= spectrum[-1] < 1.05


@pytest.mark.parametrize("kind", SMALL)
def test_batches_single_precision_and_updates(kind):
    A = SMALL[kind]()
    B = np.column_stack([rhs(A, seed) for seed in range(9)])
    solver = tw.LinearSolver(A, preconditioner="amg")
    assert_solves(A, B, solver.solve(B, rtol=1e-8))
    for changed in 3 * A, sp.csr_array(A + sp.diags(A.diagonal())):
        solver.update(changed)
        assert_solves(changed, B, solver.solve(B, rtol=1e-8))
    single = A.astype(np.complex64 if kind == "complex" else np.float32)
    b = rhs(single)
    assert_solves(single, b, tw.solve(single, b, preconditioner="amg", rtol=1e-4), 1e-4)


@pytest.mark.parametrize("level", ["portable", "avx2", "avx512"])
def test_any_number_of_threads_gives_the_same_bits(level):
    source = """
        from test_multigrid import cantilever, rough, with_hubs
        solids = cantilever(60, 6, 6)[0], cantilever(150, 40)[0]
        for A in *solids, rough(200, 200), with_hubs(40_000):
            runs = [tw.solve(A, rhs(A), preconditioner="amg", threads=t) for t in (1, 3)]
            assert runs[0].success and runs[0].nit <= 40
            assert np.array_equal(runs[0].x, runs[1].x)
    """
    run_python(source, THALWEG_SIMD=level)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coordinates": np.ones(12)}, r"shape \(nodes, 2\) or \(nodes, 3\), not \(12,\)"),
        ({"coordinates": np.ones((3, 4))}, r"not \(3, 4\)"),
        ({"coordinates": np.full((4, 3), np.nan)}, "coordinates"),
        ({"coordinates": np.ones((5, 3))}, "5 nodes in 3 dimensions, so A must have 15 rows"),
        ({"coordinates": np.ones((4, 3)), "block_size": 2}, "gives each node 3 unknowns"),
        ({"coordinates": np.ones((4, 3)), "near_null_space": np.ones(12)}, "not both"),
    ],
)
def test_wrong_coordinates_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        tw.solve(grid(12), np.ones(12), preconditioner=tw.AMG(**options))


def test_options_pickled_without_coordinates_load():
    old = tw.AMG(None, 1)
    del vars(old)["coordinates"]
    loaded = pickle.loads(pickle.dumps(old))
    assert loaded.coordinates is None
    assert iterations(grid(30, 30), loaded) <= 15
