"""How often `modes()` of a default run has the true count of connected subsets, and of local ones.

python benchmarks/modes.py
"""

import sys
from typing import Any

import jax.numpy as jnp
import numpy as np
from common import report

import jaxmmo as mmo

SEEDS = range(11, 22)
"""The rule for breaks in `results/subset_splitting.py` was set on the seeds before these."""
# (connected subsets, local ones among them), within the default epsilon.
TRUTH = {
    "MMF1": (1, 0),
    "MMF2": (2, 0),
    "MMF3": (2, 0),
    "MMF4": (2, 0),
    "MMF8": (2, 0),
    "MMF7": (1, 0),
    "MMF9": (2, 0),
    "MMF10": (2, 1),
    "MMF11": (2, 1),
    "MMF13": (2, 1),
    "MMF14": (2, 0),
    "SYM-PART": (9, 0),
    "SYM-PART-rotated": (9, 0),
    "Omni-test": (27, 0),
    "IDMPM2T1": (2, 0),
    "IDMPM2T4": (2, 0),
    "IDMPM3T3": (4, 0),
    "IDMPM2T1_e": (2, 1),
    "IDMPM4T1": (4, 0),
    "polygons, 2 variables": (4, 0),
    "polygons, 20 variables": (4, 0),
    "polygons, 10 variables": (4, 0),
    "ZDT1": (1, 0),
    "ZDT3": (5, 0),
    "ZDT4": (1, 0),
    "DTLZ2": (1, 0),
    "DTLZ7": (4, 0),
    "lattice": (25, 0),
}


def lattice(x: Any) -> Any:
    g = 1 + (jnp.sin(5 * jnp.pi * x[1:3]) ** 2).sum() + ((x[3:] - 0.3) ** 2).sum()
    return g * jnp.cos(jnp.pi * x[0] / 2), g * jnp.sin(jnp.pi * x[0] / 2)


def problem(name: str) -> mmo.Problem:
    if name == "lattice":
        lower = np.array([0, 0.1, 0.1, 0, 0, 0, 0])
        return mmo.Problem(lattice, lower, lower + 1)
    if name.startswith("polygons"):
        return mmo.problems.get("multi-polygon", n_var=int(name.split()[1]))
    return mmo.problems.get(name, **{"n_var": 20} if name in ("ZDT1", "ZDT3", "DTLZ7") else {})


def counts(run: mmo.Result) -> tuple[int, int]:
    modes = run.modes()
    return len(modes), sum(mode.local for mode in modes)


def row(position: int, name: str) -> dict[str, Any]:
    runs = mmo.minimize(problem(name), seeds=SEEDS)
    found = [counts(run) for run in runs]
    wrong = [pair for pair in found if pair != TRUTH[name]]
    print(name, wrong, file=sys.stderr)
    return {
        "problem": name,
        "half": "development" if position % 2 else "reported",
        "subsets, local": TRUTH[name],
        "right": 1 - len(wrong) / len(SEEDS),
        "what the others said": " ".join(map(str, sorted(set(wrong)))),
    }


if __name__ == "__main__":
    rows = [row(*pair) for pair in enumerate(TRUTH)]
    summary = {
        half: float(np.mean([r["right"] for r in rows if half in (r["half"], "all")]))
        for half in ("development", "reported", "all")
    }
    report(
        "modes", {f"Share of {len(SEEDS)} seeds that are right": [summary], "Each problem": rows}
    )
