"""Reproduces Hu & Ishibuchi (2018): how well the four Pareto subsets are covered in each
generation.

On these problems each Pareto subset is a box in the decision space.
"""

import numpy as np
import pandas as pd

from jaxmmo import problems
from jaxmmo.algorithms import MOEAD, Algorithm, Answer, KGridMOEAD
from jaxmmo.experiments.papers.findings import Findings, Request
from jaxmmo.plot import canvas
from jaxmmo.runner.minimize import minimize

MAPS = ("MMDMP-identical", "MMDMP-size", "MMDMP-shape")
"""The test problems: maps whose four boxes are identical, or differ in size or in shape."""
GENERATIONS = 80
SETTINGS: dict[str, Algorithm] = {
    "W1": KGridMOEAD(pop_size=1144, w_min=0, w_avg=0),
    "W2": KGridMOEAD(pop_size=1144, w_avg=0),
    "W3": KGridMOEAD(pop_size=1144),
    "K=2": KGridMOEAD(pop_size=1120, grids=2),
    "K=3": KGridMOEAD(pop_size=1092, grids=3),
    "MOEA/D": MOEAD(pop_size=1140, neighbours=20, scalarizing="pbi"),
}
"""The algorithms by label. W1 uses neither of the two distance terms, W2 only the distance to the
other grids, and W3 both. K is the number of grids, which is 4 for W1 to W3."""
# The paper updates sequentially. With synchronous updates, even plain MOEA/D keeps all four boxes.
SETTINGS = {name: algorithm.replace(update="sequential") for name, algorithm in SETTINGS.items()}
FIGURES = (("W1", "W2", "W3"), ("K=2", "K=3", "W3"), ("MOEA/D", "W3"))
"""The settings that are compared in each row of a figure."""
MEASURES = {"coverage": ("coverage ratio", 1), "emptiest": ("share in the emptiest box", 0.25)}
"""For each measure, the label of its axis and its best possible value."""
Curves = dict[tuple[str, str], dict[str, np.ndarray]]
"""For each map and setting, the value of each measure in each generation."""


def _coverage_curves(name: str, algorithm: Algorithm, request: Request) -> dict[str, np.ndarray]:
    """The paper's coverage ratio, and the share of the population in the emptiest box.

    Both are means over the runs, for each generation. A single solution is enough to cover a box,
    so the second measure shows differences that the first cannot.
    """
    problem = problems.get(name)
    low, high = problem.data.min(0)[..., None], problem.data.max(0)[..., None]

    def shares(run: Answer) -> np.ndarray:
        x = np.ascontiguousarray(run.x.T)
        return ((x >= low) & (x <= high)).all(1).mean(1)

    budget, seeds = algorithm.pop_size * (GENERATIONS + 1), request.seeds(100)
    box_shares = minimize(
        problem,
        algorithm,
        evaluations=budget,
        seeds=seeds,
        history=[shares],
        every=1,
        progress=request.progress,
    ).history["shares"]
    return {"coverage": (box_shares > 0).mean((0, 2)), "emptiest": box_shares.min(2).mean(0)}


def _draw_curves(curves: Curves, measure: str, request: Request) -> None:
    figure, axes = canvas.panels(9, columns=3, size=(4, 2.8))
    label, best_value = MEASURES[measure]
    for ax, (settings, name) in zip(axes, ((f, m) for f in FIGURES for m in MAPS), strict=True):
        for setting in settings:
            ax.plot(
                curves[name, setting][measure],
                color=canvas.colour(list(SETTINGS).index(setting)),
                label=setting.replace("W3", "W3, K=4"),
            )
        ax.set(
            title=name,
            xlabel="generation",
            ylabel=label,
            ylim=(-0.03 * best_value, 1.25 * best_value),
        )
        ax.set_yticks(np.linspace(0, best_value, 6))
        ax.legend(frameon=False, loc="upper left", ncols=3)
    request.add_figure(figure, f"{measure}.png")


def run(request: Request) -> Findings:
    """Runs every setting on every map, and checks the paper's three claims on each."""
    curves = {(m, s): _coverage_curves(m, a, request) for s, a in SETTINGS.items() for m in MAPS}
    for measure in MEASURES:
        _draw_curves(curves, measure, request)
    rows = [
        (*key, generation, *(measures[measure][generation] for measure in MEASURES))
        for key, measures in curves.items()
        for generation in (0, 1, 2, 5, 10, 20, 40, 80)
    ]
    findings = Findings(
        {"coverage": pd.DataFrame(rows, columns=["map", "setting", "generation", *MEASURES])}
    )
    for name in MAPS:
        last = {setting: curves[name, setting]["coverage"][-1] for setting in SETTINGS}
        for claim, ascending, margin in (
            ("W2 covers at least 0.1 more than W1", ("W1", "W2"), 0.1),
            ("coverage grows from K=2 to K=4 (W3)", ("K=2", "K=3", "W3"), 1e-9),
            ("the variant (W3) covers at least 0.1 more than MOEA/D", ("MOEA/D", "W3"), 0.1),
        ):
            ours = ", ".join(f"{setting} {last[setting]:.3f}" for setting in ascending)
            findings.add_verdict(
                f"{name}: {claim}", ours, np.diff([last[s] for s in ascending]).min() >= margin
            )
    return findings
