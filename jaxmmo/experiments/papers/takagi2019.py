"""Reproduces Takagi, Takadama & Sato (2019): the effect of p on the hypervolume of MOEA/D.

p sets the distribution of the weight vectors. It is either fixed, or chosen dynamically in the run.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmmo import metrics, problems
from jaxmmo.algorithms import MOEAD
from jaxmmo.experiments import sweep
from jaxmmo.experiments.papers.findings import Findings, Request
from jaxmmo.operators.weights import DCWV
from jaxmmo.plot import canvas, spaces
from jaxmmo.runner.minimize import minimize

POP_SIZES = {2: 201, 3: 210, 4: 220}
"""The population size for each number of objectives, m."""
CURVATURES = (1, 2, 3)
"""The values of C, which sets the curvature of tWFG4's front."""
P_VALUES = tuple(np.arange(1, 10) / 10)
"""The fixed values of p that are tried."""
BEST_P = {1: 0.8, 2: 0.5, 3: 0.3}
"""The paper's best p for each curvature, with two objectives."""
GENERATIONS = 3000


class _Measurement(NamedTuple):
    """The runs for one number of objectives and one curvature. Hypervolumes are medians.

    Attributes:
        m: The number of objectives.
        curvature: The paper's C.
        objectives: The names of the objectives.
        fixed: The hypervolume for each of `P_VALUES`.
        conventional: The hypervolume with conventional weight vectors, which is p = 1/m.
        dynamic: The hypervolume when p is chosen dynamically.
        p_history: The median of the dynamic p, in each generation of a shorter run.
        fronts: The first run's normalised objectives, for "conventional" and "dynamic".
    """

    m: int
    curvature: int
    objectives: Sequence[str]
    fixed: list[float]
    conventional: float
    dynamic: float
    p_history: np.ndarray
    fronts: dict[str, np.ndarray]

    @property
    def best_p(self) -> float:
        """The fixed p with the largest hypervolume."""
        return P_VALUES[np.argmax(self.fixed)]

    @property
    def settled_at(self) -> int:
        """The first entry of `p_history` from which p stays within 0.05 of its last value."""
        # The leading infinity shifts the indices by one, and gives 0 if p is never farther away.
        is_far = abs(np.append(np.inf, self.p_history) - self.p_history[-1]) > 0.05
        return int(np.flatnonzero(is_far).max())


def _measure(m: int, curvature: int, request: Request) -> _Measurement:
    problem, pop_size = problems.get("tWFG4", n_obj=m, curvature=curvature), POP_SIZES[m]
    seeds = list(range(request.seeds(31)))
    # After the fixed values come the conventional weights (p = 1/m), and then the dynamic p.
    variants = [
        MOEAD(pop_size=pop_size, neighbours=20, p_c=0.8, weight_control=DCWV(p=p))
        for p in (*P_VALUES, 1 / m, None)
    ]
    pairs = [(problem, variant) for variant in variants]
    results = sweep.run_all(pairs, pop_size * (GENERATIONS + 1), seeds, progress=request.progress)
    scale = 2 * np.arange(1, m + 1)
    *fixed, conventional, dynamic = (
        np.median(metrics.hypervolume(result.f / scale, 1.1, result.mask)) for result in results
    )
    short_run = minimize(
        problem,
        variants[-1],
        evaluations=pop_size * 201,
        seeds=seeds,
        history=["solutions"],
        every=1,
    )
    p_history = np.median(short_run.history["p"], axis=0)
    fronts = {"conventional": results[-2].f[0] / scale, "dynamic": results[-1].f[0] / scale}
    return _Measurement(
        m, curvature, problem.objectives, fixed, conventional, dynamic, p_history, fronts
    )


def _draw(cases: Sequence[_Measurement], request: Request) -> None:
    """Draws the hypervolume against p, the dynamic p against the generation, and the fronts."""
    volume_figure, volume_axes = canvas.panels(3, size=(4.2, 3.4))
    p_figure, p_axes = canvas.panels(3, size=(4.2, 3.4))
    front_figure, front_axes = canvas.panels(18, columns=6, size=(3, 3))
    for case in cases:
        i, j = list(POP_SIZES).index(case.m), CURVATURES.index(case.curvature)
        colour, label = canvas.colour(j), f"C = {case.curvature}"
        relative = np.array(case.fixed) / case.conventional
        volume_axes[i].plot(P_VALUES, relative, "o-", color=colour, label=label)
        volume_axes[i].axhline(case.dynamic / case.conventional, color=colour, linestyle=":")
        volume_axes[i].set(
            title=f"m = {case.m}; dotted: dynamic",
            xlabel="p",
            ylabel="hypervolume over conventional",
        )
        p_axes[i].plot(case.p_history, color=colour, label=label)
        p_axes[i].set(title=f"m = {case.m}", xlabel="generation", ylabel="median p", ylim=(0, 1))
        for k, (variant, front) in enumerate(case.fronts.items()):
            group = front, canvas.colour(k), False
            ax = spaces.draw_points(front_axes[6 * i + 2 * j + k], [group], case.objectives)
            ax.set_title(f"{label}, {variant}")
    for axes in (volume_axes, p_axes):
        axes[0].legend(frameon=False)
    for name, figure in (("hypervolume", volume_figure), ("p", p_figure), ("fronts", front_figure)):
        request.add_figure(figure, f"{name}.png")


def _table_row(case: _Measurement) -> dict[str, float]:
    return {
        "m": case.m,
        "C": case.curvature,
        **{f"p={p:g}": volume for p, volume in zip(P_VALUES, case.fixed, strict=True)},
        "conventional": case.conventional,
        "dynamic": case.dynamic,
        "best p": case.best_p,
        "dynamic p": case.p_history[-1],
        "settled": case.settled_at,
    }


def run(request: Request) -> Findings:
    """Runs every p on tWFG4 for each m and C, and checks the paper's claims."""
    cases = [_measure(m, c, request) for m, c in itertools.product(POP_SIZES, CURVATURES)]
    _draw(cases, request)
    findings = Findings({"hypervolume": pd.DataFrame(map(_table_row, cases))})
    for case in cases:
        if case.m == 2:
            expected = BEST_P[case.curvature]
            findings.add_verdict(
                f"m=2, C={case.curvature}: the best p is within 0.1 of {expected}",
                f"{case.best_p:g}",
                abs(case.best_p - expected) < 0.1001,
            )
        if case.curvature != 2:
            findings.add_verdict(
                f"m={case.m}, C={case.curvature}: dynamic beats conventional",
                f"{case.dynamic:.4f} against {case.conventional:.4f}",
                case.dynamic > case.conventional,
            )
    slowest = max(case.settled_at for case in cases)
    findings.add_verdict(
        "p settles, to 0.05, within tens of generations",
        f"by generation {slowest} at the latest",
        slowest < 100,
    )
    return findings
