"""Draws docs/concepts.png, a schematic picture of global and local Pareto subsets."""

from pathlib import Path

import numpy as np

from jaxmmo.plot.canvas import colour, panels, save_figure

t, marked = np.linspace(0, 1, 101), 30
front = np.stack([t, (1 - np.sqrt(t)) ** 1.5])
subsets = {
    "A: global": np.stack([0.08 + 0.34 * t, 0.72 + 0.1 * np.sin(4 * t)]),
    "B: global": np.stack([0.55 + 0.37 * t, 0.45 + 0.35 * t**2]),
    "C: local": np.stack([0.2 + 0.4 * t, 0.2 - 0.07 * np.sin(5 * t)]),
}
star = {"marker": "*", "markersize": 16, "color": "black", "markerfacecolor": "white"}

figure, (designs, objectives) = panels(2, size=(4.6, 3.9))
for i, (label, x) in enumerate(subsets.items()):
    designs.plot(*x, "--" if "local" in label else "-", color=colour(i), linewidth=4)
    designs.text(x[0, 0], x[1].min() - 0.08, label, color=colour(i), weight="bold")
    if "global" in label:
        designs.plot(*x[:, marked], **star)
designs.set(xlim=(0, 1), ylim=(0, 1), xlabel="x1", ylabel="x2")
designs.set_title("Decision space: three Pareto subsets")

for epsilon, shade in ((0.3, "0.93"), (0.1, "0.8")):
    x, y = np.column_stack([[0, 1 + epsilon], front + epsilon, [1 + epsilon, 0]])
    lower = np.interp(x, *front)
    outline = np.column_stack([front, [x[::-1], np.maximum(y, lower)[::-1]]])
    objectives.fill(*outline, color=shade, linewidth=0, label=f"wanted with ε = {epsilon}")
objectives.plot(*front, color=colour(0), linewidth=7, label="the front of A")
objectives.plot(*front, color=colour(1), linewidth=2.5, label="the front of B, which is the same")
objectives.plot(*front + 0.2, "--", color=colour(2), linewidth=4, label="the local front of C")
objectives.plot(*front[:, marked], **star)
objectives.set(
    xlim=(-0.05, 1.9), xlabel="f1", ylabel="f2", title="Objective space: lower is better"
)
objectives.legend(frameon=False, fontsize=9)
save_figure(figure, Path(__file__).parents[1] / "concepts.png")
