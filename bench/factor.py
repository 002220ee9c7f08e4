"""tw.cholesky and thalweg::eigen::SparseLLT, against CHOLMOD, PARDISO, Eigen and LAPACK.

python bench/factor.py [PART...] [--set real|generated|further] [--only NAME...]
"""

import argparse
import math
import multiprocessing
import sys

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import linear_peers
import systems
import thalweg as tw
from common import (
    HERE,
    Targets,
    best_time,
    build_peer,
    chosen_parts,
    geometric_mean,
    output_of,
    peak_during,
)
from real import summarise


def against(name, time_ours, methods, time_peer):
    """The best peer's time over ours, which is taken before and after theirs."""
    seconds, times = time_ours(), {}
    for method in methods:
        times[method] = time_peer(method, 1.5 * min([10 * seconds + 0.1, *times.values()]))
    seconds, best = min(seconds, time_ours()), min(times, key=times.get)
    ratio = times[best] / seconds if times[best] < math.inf else math.nan
    print(f"{name:<19}{seconds:7.3f} s   {best:<24}{times[best]:7.3f} s{ratio:7.2f}x", flush=True)
    return ratio


def time_whole(name, A):
    b = systems.right_hand_side(A)

    def ours():
        seconds, x = best_time(lambda: tw.cholesky(A).solve(b), 0.3, least=1)
        assert systems.relative_residual(A, x, b) <= 1e-8
        return seconds

    with systems.on_disk(A, b) as file:
        return against(
            name,
            ours,
            linear_peers.CHOLMOD + linear_peers.PARDISO,
            lambda method, most: linear_peers.time_factorisation(file, method, most)[0],
        )


def whole(read, targets):
    linear_peers.report_missing("mkl", "scikit-sparse")
    ratios = {name: time_whole(name, A) for name, A in read()}
    measure = "analysis, factorisation and a solve, against the best peer"
    summarise(ratios, targets.at_least, measure, 2.2, 1, min)


def time_update(name, A):
    factor, b = tw.cholesky(2 * A), systems.right_hand_side(A)

    def ours():
        seconds = best_time(lambda: (factor.update(A), factor.logdet()), 0.3, least=1)[0]
        assert systems.relative_residual(A, factor.solve(b), b) <= 1e-8
        return seconds

    def peer(method, _):
        script, environment = (
            HERE / "peers" / "kept_factor.py",
            linear_peers.environment_for(method),
        )
        return float(output_of(sys.executable, script, file, method, **environment).split()[1])

    with systems.on_disk(A, b) as file:
        return against(name, ours, ("CHOLMOD AMD", "CHOLMOD METIS"), peer)


def update(read, targets):
    if linear_peers.report_missing("scikit-sparse"):
        return
    ratios = {name: time_update(name, A) for name, A in read()}
    summarise(ratios, targets.at_least, "update and logdet, against CHOLMOD", 1.8, None, min)


def memory_of_inverse(A):
    """The peak with the inverse over that without, and the rise over the bytes of L's values."""
    kept = []
    alone = peak_during(lambda: kept.append(tw.cholesky(A)), (), {})
    rise = peak_during(kept[0].inverse_diagonal, (), {})
    return (alone + rise) / alone, rise / kept[0].L.data.nbytes


def inverse(read, targets):
    rows = []
    for name, A in read():
        factor, times = tw.cholesky(A), []
        for _ in range(2):
            refactorised = best_time(lambda factor=factor, A=A: factor.update(A), 0.3)[0]
            seconds, diagonal = best_time(factor.inverse_diagonal, 0.3)
            times.append((seconds, refactorised))
        for i in np.random.default_rng(0).integers(len(diagonal), size=3):
            assert math.isclose(diagonal[i], factor.solve(np.arange(len(diagonal)) == i)[i])
        seconds, refactorised = np.min(times, axis=0)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            rows.append((seconds / refactorised, *pool.apply(memory_of_inverse, (A,))))
        print(f"{name:<19}{seconds:7.3f} s", *(f"{figure:6.2f}" for figure in rows[-1]), flush=True)
    print(
        "geometric means",
        *(f"{geometric_mean(np.maximum(c, 0.01)):.2f}" for c in np.transpose(rows)),
    )
    time, peak, rise = np.max(rows, axis=0)
    targets.at_most("inverse_diagonal, in updates: worst", time, 3)
    targets.at_most("peak memory with it, over the factor's: worst", peak, 2.5)
    targets.at_most("L and the rise in memory, over L: worst", 1 + rise, 2.5)


def small_systems():
    """With 100 unknowns."""
    line = lambda n: sp.diags([-1.0, 2.1, -1], [-1, 0, 1], (n, n))  # noqa: E731
    rng = np.random.default_rng(0)
    links = sp.coo_array((np.ones(200), rng.integers(100, size=(2, 200))), (100, 100))
    yield "line", line(100)
    yield "square", sp.kronsum(line(10), line(10))
    yield "box", sp.kronsum(sp.kronsum(line(5), line(5)), line(4))
    yield "random graph", sp.csgraph.laplacian(sp.csr_array(links + links.T)) + sp.eye(100)
    yield "Delaunay mesh", systems.delaunay(100)


def eigen(read, targets):
    if (program := build_peer("eigen_llt")) is None:
        return

    def ratio(name, A):
        with systems.on_disk(A, systems.right_hand_side(A)) as file:
            theirs, ours = map(float, output_of(program, file).split())
        print(f"{name:<19}{ours:10.3g} s{theirs:10.3g} s{theirs / ours:7.2f}x", flush=True)
        return theirs / ours

    small = {name: ratio(name, systems.canonical(A)) for name, A in small_systems()}
    summarise(small, targets.at_least, "SparseLLT against Eigen, n = 100", 0.9, 0.9, min)
    large = {name: ratio(name, A) for name, A in read()}
    summarise(large, targets.at_least, "SparseLLT against Eigen", 4, None, min)


def in_extended_precision(A):
    """The log-determinant and the inverse, by Gauss-Jordan elimination in long double."""
    M, logdet = A.astype(np.longdouble), 0
    for k in range(len(M)):
        pivot, column = M[k, k], M[:, k].copy()
        logdet += np.log(pivot)
        M -= np.outer(column, column / pivot)
        M[k] = M[:, k] = column / pivot
        M[k, k] = -1 / pivot
    return logdet, -M


def accuracy(read, targets):
    """On the 500 unknowns nearest the first, as a sparse and as a dense matrix."""
    ratios = []
    for name, whole_matrix in read():
        order = sp.csgraph.breadth_first_order(whole_matrix, 0, return_predecessors=False)[:500]
        A = whole_matrix[order][:, order]
        logdet, Z = in_extended_precision(M := A.toarray())
        scales, i, j = np.sqrt(Z.diagonal()), *A.nonzero()

        def errors(found, entries, logdet=logdet, exact=Z[i, j], sizes=scales[i] * scales[j]):
            floor = np.finfo(float).eps
            return np.float64(
                [
                    max(abs(found / logdet - 1), floor),
                    max(np.max(abs(entries - exact) / sizes), floor),
                ]
            )

        L = scipy.linalg.cholesky(M, lower=True)
        triangle = scipy.linalg.lapack.dpotri(L, lower=True)[0]
        lapack = errors(
            2 * np.log(L.diagonal()).sum(), triangle[np.maximum(i, j), np.minimum(i, j)]
        )
        ours = [errors(F.logdet(), F.selected_inverse()[i, j]) for F in map(tw.cholesky, (A, M))]
        print(f"{name:<19}", *(f"{e[0]:8.1e}{e[1]:8.1e}   " for e in (*ours, lapack)), flush=True)
        ratios += [error / lapack for error in ours]
    for measure, column in zip(("logdet", "the inverse"), np.transpose(ratios), strict=True):
        print(f"the error of {measure} over LAPACK's: worst {max(column):.2f}")
        targets.at_most(f"the error of {measure} over LAPACK's", geometric_mean(column), 1)


def main():
    parts = {part.__name__: part for part in (whole, update, inverse, eigen, accuracy)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}")
    parser.add_argument("--set", choices=systems.SETS, default="real")
    parser.add_argument("--only", nargs="+", help="just these systems")
    arguments = parser.parse_args()
    chosen = chosen_parts(parser, arguments.parts, parts)
    names = systems.select(parser, [arguments.set], arguments.only).get(arguments.set, [])
    print(tw.build_info())
    targets = Targets()
    for part in chosen:
        if names or part is eigen:  # That has small systems of its own.
            part(lambda: systems.read_set(arguments.set, only=names), targets)
    targets.finish()


if __name__ == "__main__":
    main()
