"""Checks of multigrid and the automatic choice, which every rank runs together."""

import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import laplacian

sys.path.insert(0, str(Path(__file__).parents[1] / "python"))

from slices import SPLITS, comm, on_last, own, same_everywhere, whole

import thalweg as tw
from assembled import error, refined
from matrices import grid, neumann, rhs, shuffled
from test_multigrid import cantilever, hermitian, layered, rough, solid, two_way_effects, with_hubs


def solved(A, rows, M="amg", rtol=1e-8, b=None, **options):
    b = rhs(A) if b is None else b
    result = tw.mpi.solve(A[rows], b[rows], comm=comm, preconditioner=M, rtol=rtol, **options)
    assert result.success, result.message
    assert np.linalg.norm(b - A @ whole(result.x)) <= 1.1 * rtol * np.linalg.norm(b)
    same_everywhere(result.nit)
    return result


def assert_like_one_process(A, rows, M="amg", serial="amg", **options):
    alone = tw.solve(A, rhs(A), preconditioner=serial, **{"rtol": 1e-8} | options)
    together = solved(A, rows, M, **options)
    assert together.nit <= 1.3 * alone.nit + 2, (A.shape, together.nit, alone.nit)


def with_nodes_shuffled(A, size):
    nodes = np.random.default_rng(0).permutation(A.shape[0] // size)
    order = (size * nodes[:, None] + np.arange(size)).ravel()
    return sp.csr_array(A[order][:, order])


def rigid_modes(points):
    axes = np.eye(3)
    moves = [np.tile(axis, len(points)) for axis in axes]
    return np.column_stack(moves + [np.cross(axis, points).ravel() for axis in axes])


def check_iterations_do_not_grow():
    for A in grid(220, 200), rough(30, 28, 26), with_hubs(15_000), two_way_effects(14_000, 700):
        for split in SPLITS:
            assert_like_one_process(A, own(A.shape[0], split))
        assert_like_one_process(sp.csr_array(shuffled(A)), own(A.shape[0]))


def check_stiff_layers():
    for contrast in 1e6, 1e8:
        A, b = layered(150, 5, contrast), np.ones(150 * 150)
        rows = own(len(b))
        result = tw.mpi.solve(A[rows], b[rows], comm=comm, maxiter=300)
        assert result.success, result.message
        assert error(whole(result.x), refined(A, b)) < 1e-5


def check_other_types_and_methods():
    A = grid(130, 120)
    rows = own(A.shape[0], "uneven")
    assert_like_one_process(A.astype(np.float32), rows, rtol=1e-4)
    assert_like_one_process(hermitian(A), rows)
    assert_like_one_process(A, rows, method="chronopoulos-gear")
    alone = solved(A, rows).x
    assert np.array_equal(solved(A, rows, threads=on_last(2, 1)).x, alone)


def check_small_and_odd_matrices():
    one_sided = grid(110, 110).tolil()
    one_sided[12_000, 5] = 1e-300
    fixed_half = sp.block_diag([sp.eye(9000), grid(100, 90)])
    for matrix in (
        sp.eye(1),
        grid(7),
        grid(45, 45),
        sp.eye(9000),
        grid(20_000),
        one_sided,
        fixed_half,
    ):
        A = sp.csr_array(matrix)
        for split in "even", "first empty":
            assert_like_one_process(A, own(A.shape[0], split))


def check_the_cycle_is_symmetric():
    """One step of CG from zero gives a multiple of Mb, and the step's length follows from it."""
    for A in rough(120, 110, decades=2), cantilever(70, 7, 7)[0]:
        rows = own(A.shape[0], "uneven")
        solver = tw.mpi.LinearSolver(A[rows], comm=comm, preconditioner="amg")
        u, v = np.random.default_rng(0).normal(size=(2, A.shape[0]))
        steps = [whole(solver.solve(b[rows], maxiter=1).x) for b in (u, v, u + v)]
        shares = np.linalg.lstsq(np.column_stack(steps[:2]), steps[2], rcond=None)[0]
        Mu, Mv = shares[0] * steps[0], shares[1] * steps[1]
        assert_allclose(Mu + Mv, steps[2], atol=1e-4 * abs(steps[2]).max())
        assert abs(v @ Mu - u @ Mv) <= 1e-4 * np.sqrt((u @ Mu) * (v @ Mv))


def check_solids():
    for cells in (70, 7, 7), (160, 40):
        (A, points), size = cantilever(*cells), len(cells)
        exact = tw.AMG(coordinates=points)
        guided = tw.solve(A, rhs(A), preconditioner=exact, rtol=1e-8).nit
        for split in "uneven", "second empty":  # The first cuts through nodes.
            assert solved(A, own(A.shape[0], split)).nit <= 2.5 * guided
            nodes = own(len(points), split)
            rows = slice(size * nodes.start, size * nodes.stop)
            assert_like_one_process(A, rows, tw.AMG(coordinates=points[nodes]), exact)
        assert solved(with_nodes_shuffled(A, size), own(A.shape[0])).nit <= 2.5 * guided


def check_given_modes():
    A, points = cantilever(70, 7, 7)
    modes = rigid_modes(points)
    units = 10 ** np.random.default_rng(0).uniform(-2, 2, 130 * 120)
    scaled = sp.csr_array(sp.diags(units) @ grid(130, 120) @ sp.diags(units))
    for matrix, given, size in (A, modes, 3), (A, modes, 1), (scaled, 1 / units, None):
        for split in "uneven", "first empty":
            rows = own(len(given), split)
            assert_like_one_process(matrix, rows, tw.AMG(given[rows], size), tw.AMG(given, size))


def check_options_that_differ_fall_back_on_blocks():
    A = grid(130, 120)
    rows = own(A.shape[0])
    together = solved(A, rows).nit
    ones = np.ones(rows.stop - rows.start)
    for last in tw.AMG(ones), tw.AMG(block_size=1), "ic":
        assert solved(A, rows, on_last(last, "amg")).nit > 1.5 * together
    assert solved(A, rows, on_last("jacobi", "auto")).preconditioner == "jacobi"
    for M, message in [
        (tw.AMG(on_last(ones[1:], ones)), "near_null_space has"),
        (tw.AMG(on_last(ones[:0], ones)), "near_null_space has no rows"),
        (tw.AMG(block_size=7), "does not divide"),
        (tw.AMG(coordinates=np.ones((7, 3))), "coordinates has"),
    ]:
        with pytest.raises(ValueError, match=message):
            solved(A, rows, M)


def check_singular_systems():
    K, points = solid(40, 9, 9)
    two_parts = sp.csr_array(sp.block_diag([neumann(110, 100), neumann(70, 60)]))
    for A, null in (neumann(26, 25, 24), None), (two_parts, None), (K, rigid_modes(points)):
        alone = tw.solve(A, rhs(A), preconditioner="amg", null_space=null)
        rows = own(A.shape[0], "uneven")
        given = None if null is None else null[rows]
        solver = tw.mpi.LinearSolver(A[rows], comm=comm, preconditioner="amg", null_space=given)
        for offset, status in (0, "converged"), (1, "unbounded"):
            result = solver.solve(rhs(A)[rows] + offset)
            assert (result.status, result.nit <= 1.5 * alone.nit + 3) == (status, True)
            assert_allclose(whole(result.x), alone.x, atol=1e-4)


def rough_forest(n, reach, trees=1):
    """A Laplacian in which each node hangs on one of the `reach` before it; paths, if that is 1."""
    rng = np.random.default_rng(0)
    place = np.arange(n) % (n // trees)
    nodes = np.flatnonzero(place)
    parents = nodes - np.minimum(rng.integers(1, reach + 1, len(nodes)), place[nodes])
    links = sp.coo_array((10 ** (2 * rng.random(len(nodes))), (nodes, parents)), (n, n))
    return sp.csr_array(laplacian(sp.csr_array(links + links.T)))


def check_free_parts_in_any_order():
    path = rough_forest(9000, 1)
    for A in path, rough_forest(8000, 20), rough_forest(9000, 1, trees=30), neumann(100, 90):
        scattered = sp.csr_array(shuffled(A))
        for matrix, split in (A, "even"), (scattered, "even"), (scattered, "first empty"):
            assert_like_one_process(matrix, own(A.shape[0], split))
    assert_like_one_process(sp.csr_array(shuffled(path)).astype(complex), own(9000))


def check_given_null_vectors_cost_no_iterations():
    units = 10 ** np.random.default_rng(0).uniform(-0.5, 0.5, 9000)
    scaled = sp.diags(units) @ rough_forest(9000, 1) @ sp.diags(units)
    beside_free_part = sp.block_diag([scaled, rough_forest(3000, 1)])
    for matrix in scaled, beside_free_part:
        n = matrix.shape[0]
        order = np.random.default_rng(1).permutation(n)
        A = sp.csr_array(sp.csr_array(matrix)[order][:, order])
        mode = np.r_[1 / units, np.ones(n - 9000)][order]
        null = mode * (order < 9000)
        alone = tw.solve(A, rhs(A), preconditioner=tw.AMG(mode), null_space=null, rtol=1e-8)
        for split in "even", "first empty":
            rows = own(n, split)
            assert solved(A, rows, tw.AMG(mode[rows]), null_space=null[rows]).nit <= alone.nit + 2


def check_the_automatic_choice():
    easy = sp.csr_array(grid(200, 200) + 4 * sp.eye(40_000))
    for A, choice in (grid(300, 300), "amg"), (cantilever(90, 7, 7)[0], "amg"), (easy, "jacobi"):
        for split in "even", "first empty":
            rows = own(A.shape[0], split)
            result = solved(A, rows, "auto")
            assert (same_everywhere(result.preconditioner), result.nit < 150) == (choice, True), (
                A.shape,
                result,
            )
        solver = tw.mpi.LinearSolver(A[rows], comm=comm)
        assert solver.solve(rhs(A)[rows]).nit <= result.nit


def check_updates():
    rng = np.random.default_rng(0)
    for A in rough(130, 120, decades=2), cantilever(70, 7, 7)[0]:
        n = A.shape[0]
        rows = own(n, "uneven")
        nudged = sp.csr_array(A + sp.diags(1e-4 * rng.random(n) * A.diagonal()))
        stiffer = sp.csr_array(A + sp.diags((np.arange(n) >= n - 900) * A.diagonal()))
        link = sp.coo_array(([1.0, 1, -1, -1], ([0, n - 1, 0, n - 1], [0, n - 1, n - 1, 0])))
        lopsided = sp.csr_array(A + sp.triu(link))
        for M in "amg", "auto", "ic":
            solver = tw.mpi.LinearSolver(A[rows], comm=comm, preconditioner=M)
            for new in 3 * A, nudged, stiffer, A, sp.csr_array(A + link):
                solver.update(new[rows])
                result = solver.solve(rhs(new)[rows], rtol=1e-8)
                assert result.success, result.message
                assert np.linalg.norm(rhs(new) - new @ whole(result.x)) <= 1e-8 * np.linalg.norm(
                    rhs(new)
                )
                assert M == "auto" or result.nit <= 1.2 * solved(new, rows, M).nit + 1
            with pytest.raises(ValueError, match="symmetric"):
                solver.update(lopsided[rows])
            assert solver.solve(rhs(new)[rows], result.x, rtol=1e-8).nit == 0
        solver.update(A[own(n)])
        assert solver.solve(rhs(A)[own(n)]).success


def check_a_time_limit_ends_a_set_up():
    A = grid(70, 70, 70)
    rows, b = A[own(A.shape[0])], rhs(A)[own(A.shape[0])]
    for seconds in 1e-3, 0.01, 0.03:
        result = tw.mpi.solve(rows, b, comm=comm, max_time=on_last(seconds, None))
        assert same_everywhere(result.status) == "max_time"
    assert tw.mpi.solve(rows, b, comm=comm).success


if __name__ == "__main__":
    globals()[f"check_{sys.argv[1]}"]()
    comm.barrier()
