"""Draws the README's chart from the last runs of real.py on the real and the generated systems.

python bench/chart.py [FILE]
"""

import argparse
import json
import sys

import matplotlib.pyplot as plt

import generated_systems
import real_systems
from common import CHART_FIGURES, HERE

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", default=HERE.parent / "docs" / "images" / "speed.png")
file = parser.parse_args().file
figures = json.loads(CHART_FIGURES.read_text()) if CHART_FIGURES.exists() else {}
groups = {
    "Real meshes, graphs and photographs": real_systems.KINDS,
    "Generated kinds": generated_systems.KINDS,
}
if untimed := [name for kinds in groups.values() for name in kinds if name not in figures]:
    print(f"skipped: `python bench/real.py peers` has not timed {', '.join(untimed)}")
    sys.exit(0)
heights = [len(kinds) for kinds in groups.values()]
figure, axes = plt.subplots(
    2, figsize=(8, 7), sharex=True, height_ratios=heights, layout="constrained"
)
for ax, (title, kinds) in zip(axes, groups.items(), strict=True):
    names = sorted(kinds, key=lambda name: figures[name]["ratio"])
    ratios = [figures[name]["ratio"] for name in names]
    peers = [figures[name]["peer"].split()[0].rstrip(",") for name in names]
    bars = ax.barh(names, [ratio - 1 for ratio in ratios], left=1)
    labels = [f"{ratio:.1f}× {peer}" for ratio, peer in zip(ratios, peers, strict=True)]
    ax.bar_label(bars, labels, padding=3, fontsize=9)
    ax.axvline(1, color="k", lw=0.8)
    ax.set_title(title)
    ax.margins(y=0.01)
every = [figures[name]["ratio"] for kinds in groups.values() for name in kinds]
ax.set_xscale("log", base=2)
ax.set_xlim(min(0.9, 0.6 * min(every)), 1.8 * max(every))
ax.xaxis.set_major_formatter("{x:g}×")
ax.set_xlabel("tw.solve(A, b): times as fast as the best peer of each system")
figure.savefig(file, dpi=90)
