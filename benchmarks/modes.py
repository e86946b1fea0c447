"""How often `modes()` finds the connected Pareto subsets in an answer, and tells the local ones.

python benchmarks/modes.py

Atlas is meant to reach every subset, so its answer is right only if it has the problem's true
numbers of subsets and of local ones.

CoMMEA and MOEA/D-MM often miss subsets, so they are scored against those that the run reached. Each
solution belongs to the subset that is nearest to it. A subset is *reached* if three of its
solutions are within the problem's `reach` of it, and a quarter of it is within that distance of a
solution. An answer is right if each reached subset has a mode of its own, which is local only if
the subset is, and there are no more modes than subsets that have solutions. So a subset with only a
stray solution or two may be counted or not.
"""

import sys
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from common import report
from scipy.cluster import hierarchy
from scipy.spatial import KDTree

import jaxmmo as mmo

SEEDS = range(22, 33)
"""The rules and their constants were set on seeds 5 to 21."""
ALGORITHMS = mmo.Atlas(), mmo.CoMMEA(), mmo.MOEADMM()
# (connected subsets, local ones among them), within Atlas's default epsilon.
MAIN = {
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
FURTHER = {
    "MMF1_z": (1, 0),
    "MMF5": (2, 0),
    "MMF12": (8, 4),
    "MMF14_a": (5, 0),
    "MMF15": (2, 1),
    "MMF16_l1": (3, 1),
    "MMMOP1": (5, 0),
    "IDMPM2T2": (2, 0),
    "IDMPM2T2_e": (2, 1),
}
"""Problems that were added to find where the rules fail. Some rules were changed to suit them."""
HELD_OUT = {
    "MMF1_e": (1, 0),
    "MMF16_l2": (3, 2),
    "MMF16_l3": (4, 2),
    "MMMOP2": (6, 0),
    "MMMOP3": (2, 0),
    "MMMOP6": (12, 0),
    "IDMPM2T3": (2, 0),
    "IDMPM3T1": (4, 0),
    "IDMPM3T4": (4, 0),
    "IDMPM4T2": (4, 0),
    "CMMF2": (4, 0),
    "CMMF5": (4, 0),
    "CMMF10": (4, 0),
    "ZDT2": (1, 0),
    "DTLZ1": (1, 0),
}
"""Problems that played no part in setting the rules or their constants.

CMMF3 and MMDMP-size are not among them, because their reference sets do not mark their local
subsets.
"""
TRUTH = MAIN | FURTHER | HELD_OUT
MIN_SOLUTIONS, MIN_COVER = 3, 0.25
"""What it takes to reach a subset."""


class Subsets(NamedTuple):
    """A dense sample of a problem's Pareto set: each point, its subset, and whether it is local."""

    points: np.ndarray
    labels: np.ndarray
    local: np.ndarray
    reach: float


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


def on_boundary(name: str, published: np.ndarray) -> list[tuple[float, ...]]:
    """Pareto optimal points on the boundary of the box, which the published set leaves out."""
    if name == "MMF14_a":  # Two more optimal surfaces touch the box, in three lines.
        lines = (0, 1), (0.5, 0), (1, 1)
        return [(x1, *line) for line in lines for x1 in np.linspace(0, 1, 100)]
    if name == "MMMOP6":  # The last variable has the period 1/2, so 1 is as good as 0.
        return [(0.75, *pair, 1) for pair in np.unique(published[:, 1:3], axis=0)]
    return []


def true_subsets(name: str) -> Subsets:
    """The problem's own subsets may touch or have gaps, so their points are grouped again."""
    if name == "lattice":
        valleys = np.linspace(0.2, 1, 5)
        grid = np.meshgrid(valleys, valleys, np.linspace(0, 1, 100))
        second, third, first = (axis.reshape(-1, 1) for axis in grid)
        points = np.hstack([first, second, third, np.full((len(first), 4), 0.3)])
        local, reach = np.zeros(len(points), bool), 0.05 * np.linalg.norm(np.ptp(points, axis=0))
    else:
        parts, reach = problem(name).reference.regions(4000)
        points = np.concatenate(parts)
        local = np.repeat(problem(name).local_subsets, [len(part) for part in parts])
    extra = on_boundary(name, points)
    points, local = np.vstack([points, *extra]), np.append(local, np.zeros(len(extra), bool))
    count, _ = TRUTH[name]
    labels = hierarchy.fcluster(hierarchy.linkage(points, "single"), count, "maxclust")
    return Subsets(points, labels, local, reach)


def matches_reached(x: np.ndarray, modes: list[Any], truth: Subsets) -> bool:
    """Whether the modes are the subsets that the solutions `x` reached."""
    distances, nearest = KDTree(truth.points).query(x)
    subset_of_row, is_close = truth.labels[nearest], distances <= truth.reach
    is_covered = KDTree(x).query(truth.points)[0] <= truth.reach
    mode_of_row = np.zeros(len(x), int)
    for i, mode in enumerate(modes):
        mode_of_row[mode.rows] = i
    taken = set()
    for subset in np.unique(subset_of_row):
        rows, points = is_close & (subset_of_row == subset), truth.labels == subset
        if len(np.unique(x[rows], axis=0)) < MIN_SOLUTIONS or is_covered[points].mean() < MIN_COVER:
            continue
        mode = np.bincount(mode_of_row[rows]).argmax()
        # Nothing in an answer shows that a subset is local, unless the run came to a global one.
        is_local = truth.local[points].all() and not truth.local[nearest[is_close]].all()
        if mode in taken or modes[mode].local != is_local:
            return False
        taken.add(mode)
    return len(modes) <= len(np.unique(subset_of_row))


def counts(modes: list[Any]) -> tuple[int, int]:
    return len(modes), sum(mode.local for mode in modes)


def row(name: str) -> dict[str, Any]:
    expected, truth = TRUTH[name], true_subsets(name)
    shares, mistakes = {}, []
    for algorithm in ALGORITHMS:
        wrong = []
        for run in mmo.minimize(problem(name), algorithm, seeds=SEEDS):
            modes = run.modes()
            if isinstance(algorithm, mmo.Atlas):
                is_right = counts(modes) == expected
            else:
                is_right = matches_reached(run.x[run.mask], modes, truth)
            wrong += [] if is_right else [counts(modes)]
        shares[algorithm.name] = 1 - len(wrong) / len(SEEDS)
        if wrong:
            mistakes.append(f"{algorithm.name} {' '.join(map(str, sorted(set(wrong))))}")
    print(name, mistakes, file=sys.stderr)
    return {
        "problem": name,
        "subsets, local": expected,
        **shares,
        "what the wrong runs said": "; ".join(mistakes),
    }


if __name__ == "__main__":
    tables = {
        "Main problems, on which the constants were set": [row(name) for name in MAIN],
        "Further problems, on which some rules were changed": [row(name) for name in FURTHER],
        "Held-out problems": [row(name) for name in HELD_OUT],
    }
    summary = [
        {"problems": title}
        | {one.name: float(np.mean([r[one.name] for r in rows])) for one in ALGORITHMS}
        for title, rows in tables.items()
    ]
    report("modes", {f"Share of {len(SEEDS)} seeds that are right": summary, **tables})
