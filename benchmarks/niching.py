"""Atlas's peak ratio on the 20 CEC 2013 niching functions, each at its own budget. Needs `ioh`.

python benchmarks/niching.py [--float64]
"""

import sys
from typing import Any

import cec2013
import jax
import numpy as np
from common import report

import jaxmmo as mmo

SEEDS = 11
ATLAS = mmo.Atlas(pop_size=256)
"""The default, with room in the answer for the 216 optima of F9."""
ACCURACIES = 1e-1, 1e-2, 1e-3, 1e-4, 1e-5


def peak_ratios(number: int, x: np.ndarray) -> list[float]:
    """At each accuracy, the share of the global optima that these points have, by the rules."""
    judge = cec2013.original(number)
    misses, seeds = judge.optimum.y - np.array(judge(x.astype(float))), []
    for i in np.argsort(misses):
        if all(np.linalg.norm(x[i] - x[j]) > judge.rho for j in seeds):
            seeds.append(i)
    return [min(np.sum(misses[seeds] <= a) / judge.n_optima, 1) for a in ACCURACIES]


def row(number: int, wide: bool) -> dict[str, Any]:
    with jax.enable_x64(wide):
        problem, budget = cec2013.problem(number), cec2013.BUDGETS[number - 1]
        runs = mmo.minimize(problem, ATLAS, evaluations=budget, seeds=SEEDS)
    ratios = np.array([peak_ratios(number, run.x[run.mask]) for run in runs])
    print(problem.name, ratios.mean(), file=sys.stderr)
    return {
        "function": problem.name,
        "half": "reported" if number % 2 else "development",
        **{f"{a:g}": float(r) for a, r in zip(ACCURACIES, ratios.mean(0), strict=True)},
        "mean": float(ratios.mean()),
        "worst seed": float(ratios.mean(1).min()),
    }


if __name__ == "__main__":
    wide = "--float64" in sys.argv
    rows = [row(number, wide) for number in range(1, 21)]
    summary = {
        half: float(np.mean([r["mean"] for r in rows if half in (r["half"], "all")]))
        for half in ("development", "reported", "all")
    }
    tables = {f"Mean peak ratio of {SEEDS} seeds": [summary], "By accuracy": rows}
    report("niching" + "_float64" * wide, tables)
