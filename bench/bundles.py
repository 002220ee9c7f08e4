"""Bundle adjustment, against the fastest of Ceres' Schur solvers.

python bench/bundles.py

Each file of Bundle Adjustment in the Large also gives problems with some of its cameras, or with a
worse start. Three more are generated, from other random numbers if the files are missing. Every
third problem was held out of the tuning.
"""

import bz2
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import data_sets
from common import Targets, build_peer, geometric_mean, output_of


def read(path):
    """The observations, as rows of a camera, a point and a pixel; the cameras; and the points."""
    numbers = np.array(bz2.decompress(path.read_bytes()).split(), float)
    cameras, _, count = numbers[:3].astype(int)
    seen, poses, points = np.split(numbers[3:], [4 * count, 4 * count + 9 * cameras])
    return seen.reshape(-1, 4), poses.reshape(-1, 9), points.reshape(-1, 3)


def write(path, seen, cameras, points):
    with path.open("w") as out:
        print(len(cameras), len(points), len(seen), file=out)
        np.savetxt(out, seen, "%d %d %.9g %.9g")
        np.savetxt(out, np.r_[cameras.ravel(), points.ravel()])


def with_cameras(chosen, seen, cameras, points):
    """And with the points that two of them see."""
    seen = seen[np.isin(seen[:, 0], np.arange(len(cameras))[chosen])]
    seen = seen[np.bincount(seen[:, 1].astype(int))[seen[:, 1].astype(int)] >= 2]
    (kept, camera), (shown, point) = (np.unique(seen[:, k], return_inverse=True) for k in (0, 1))
    return np.c_[camera, point, seen[:, 2:]], cameras[kept.astype(int)], points[shown.astype(int)]


def shaken(rng, seen, cameras, points):
    spread = np.median(abs(points - np.median(points, axis=0)))
    noise = [1e-3] * 3 + [3e-3 * spread] * 3 + [0] * 3
    cameras = cameras + noise * rng.normal(size=cameras.shape)
    return seen, cameras, points + 3e-3 * spread * rng.normal(size=points.shape)


def ring(rng, count, size, views):
    """Cameras around a cloud of points, each of which some neighbouring cameras see."""
    cameras = np.tile([0.0, 0, 0, 0, 0, -4, 800, 0, 0], (count, 1))
    cameras[:, 1] = np.linspace(-3, 3, count)
    cameras[:, :6] += 0.1 * rng.normal(size=(count, 6))
    points = rng.uniform(-1, 1, (size, 3))
    point = np.repeat(np.arange(size), views)
    camera = (rng.integers(count, size=(size, 1)) + 3 * np.arange(views)).ravel() % count
    local = Rotation.from_rotvec(cameras[camera, :3]).apply(points[point]) + cameras[camera, 3:6]
    pixels = -800 * local[:, :2] / local[:, 2:] + rng.normal(size=(len(point), 2))
    return shaken(rng, np.c_[camera, point, pixels], cameras, points)


def problems():
    rng = np.random.default_rng(0)
    for path in data_sets.paths(data_sets.BUNDLES):
        name, whole = path.name.split(".")[0].removeprefix("problem-"), read(path)
        half = len(whole[1]) // 2
        yield name, whole
        yield f"{name}, first half", with_cameras(slice(half), *whole)
        yield f"{name}, second half", with_cameras(slice(half, None), *whole)
        yield f"{name}, shaken", shaken(rng, *whole)
        yield f"{name}, even cameras", with_cameras(slice(None, None, 2), *whole)
        yield f"{name}, odd cameras", with_cameras(slice(1, None, 2), *whole)
    for count, size, views in (30, 5000, 8), (400, 30_000, 4), (120, 15_000, 6):
        yield f"a ring of {count}", ring(rng, count, size, views)


if __name__ == "__main__":
    report, ratios = Targets(), []
    peer, own = (
        build_peer("ceres_bundle", "-lceres", "-lglog"),
        build_peer("thalweg_bundle", "-lglog"),
    )
    for name, problem in problems() if peer and own else ():
        with tempfile.TemporaryDirectory() as folder:
            write(file := Path(folder) / "problem.txt", *problem)
            goal, theirs, steps = output_of(peer, file, OPENBLAS_NUM_THREADS=1).split()
            ours, iterations, cost, in_all, status = output_of(own, file, goal).split()
        ratios.append(max(float(theirs) / float(ours), 1e-3))
        print(
            f"{name:<26}{float(ours):7.3f} s{iterations:>4} iterations; Ceres{float(theirs):7.3f} s"
            f"{steps:>4}{ratios[-1]:7.2f}; {status} after {in_all} at "
            f"{float(cost) / float(goal):.5f} of the goal"
        )
    report.at_least("against Ceres: geometric mean", geometric_mean(ratios), 1.3)
    report.at_least("the same, held out", geometric_mean(ratios[2::3]), 1.3)
    report.at_least("against Ceres: worst", min(ratios, default=np.nan), 0.9)
    report.finish()
