"""Draws the README's chart from the last run of real.py.

python bench/chart.py docs/images/speed.png
"""

import json
import sys

import matplotlib.pyplot as plt

from common import BUILD

figures = json.loads((BUILD / "real.json").read_text())
names = sorted(figures, key=lambda name: figures[name]["ratio"])
ratios = [figures[name]["ratio"] for name in names]
peers = [figures[name]["peer"].split()[0].rstrip(",") for name in names]

figure, ax = plt.subplots(figsize=(8, 4.2), layout="constrained")
bars = ax.barh(names, [ratio - 1 for ratio in ratios], left=1)
labels = [f"{ratio:.1f}× {peer}" for ratio, peer in zip(ratios, peers, strict=True)]
ax.bar_label(bars, labels, padding=3, fontsize=9)
ax.axvline(1, color="k", lw=0.8)
ax.set_xscale("log", base=2)
ax.set_xlim(min(1, 0.6 * ratios[0]), 1.8 * ratios[-1])
ax.xaxis.set_major_formatter("{x:g}×")
ax.set(title="tw.solve(A, b) against the best peer of each system", xlabel="times as fast")
ax.margins(y=0.01)
figure.savefig(sys.argv[1], dpi=90)
