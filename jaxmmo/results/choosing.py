"""Chooses one design from an answer, and finds the other designs that have the same trade-off.

In this module, `scales` and `landscape_height` are as in `modes.objective_scales`.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem
from jaxmmo.results import clustering
from jaxmmo.results.modes import Design, Mode, objective_scales

PerObjective = ArrayLike | Sequence[float] | Mapping[str, float]
"""A user's numbers for the objectives: in their order, or by their names."""

_MIN_KNEE_DEPTH = 0.02
"""A front has a knee if it bulges towards the ideal point by more than this. The bulge is measured
in the sum of the objectives, each scaled to the front's extent."""
_MAX_VARIABLES_SHOWN = 6
"""How many variables are listed when a `Pick` is printed."""


class Alternative(Design):
    """A design that is near a target in objective space. It unpacks as `(x, f, mode)`.

    `Result.alternatives` returns a list of these, and `Pick.alternatives` is one.

    Attributes:
        x: The design's variables.
        f: Its objectives.
        mode: The position of its mode in `Result.modes()`.
        distance: Its largest difference from the target in any objective, as a fraction of that
            objective's range in the answer.

    Examples:
        >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400)
        >>> nearest = result.alternatives(result.f[0])[0]
        >>> x, f, mode = nearest
        >>> np.array_equal(f, result.f[0]), nearest.distance
        (True, 0.0)
    """

    distance: float = 0.0

    def __repr__(self) -> str:
        return f"Design(x={self.x}, f={self.f}, mode={self.mode}, distance={self.distance:.3g})"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Pick:
    """The design that `Result.choose` chose, and the alternatives to it.

    Attributes:
        x: The design's variables, as a row of `Result.x`.
        f: Its objectives.
        mode: The position of its mode in `Result.modes()`.
        design: The same variables by name, as the values that you declared them with.
        alternatives: The other distinct designs that have this trade-off, nearest first.
        distance: With `near=`, the largest difference from that target in any objective, as a
            fraction of the objective's range in the answer. Otherwise it is 0.

    Examples:
        >>> pick = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400).choose()
        >>> list(pick.design), pick.f.shape
        (['x1', 'x2'], (2,))
    """

    x: np.ndarray
    f: np.ndarray
    mode: int
    design: dict[str, Any]
    alternatives: list[Alternative]
    distance: float

    def __repr__(self) -> str:
        shown = [
            f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"
            for name, value in list(self.design.items())[:_MAX_VARIABLES_SHOWN]
        ]
        if len(self.design) > _MAX_VARIABLES_SHOWN:
            shown.append("...")
        modes = ", ".join(str(other.mode) for other in self.alternatives)
        return (
            f"Mode {self.mode}: {', '.join(shown)}; f = {', '.join(f'{v:.4g}' for v in self.f)}\n"
            + (f"Alternatives in modes {modes}" if modes else "No other design reaches that")
        )


def per_objective(argument: str, given: Any, problem: Problem, default: float) -> np.ndarray:
    """Validates a user's `PerObjective` value, and returns a number for each objective.

    Args:
        argument: The name of the user's argument, for error messages.
        given: Its value, which may be anything.
        problem: The problem, which names the objectives.
        default: The number for an objective that a dict leaves out.
    """
    if isinstance(given, Mapping):
        checks.keywords("objective", given, problem.objectives)
        named = {name: checks.number(f"{argument}[{name!r}]", v) for name, v in given.items()}
        if named:
            return np.array([named.get(name, default) for name in problem.objectives])
    listed = [given] if problem.n_obj == 1 and np.ndim(given) == 0 else given
    if np.shape(listed) != (problem.n_obj,):
        raise InputError(f"{argument} must be {problem.n_obj} objective values; got {given!r}")
    return np.array([checks.number(f"each of {argument}", value) for value in listed])


def distinctness_threshold(unit_x: np.ndarray) -> float:
    """The distance in the unit box beyond which two of a mode's designs `unit_x` are distinct.

    One mode can have the same trade-off in two places, for example if it is a curve that folds
    back. The threshold is a quarter of the mode's diagonal, or more if the mode has a wide gap.
    """
    diagonal = float(np.linalg.norm(np.ptp(unit_x, axis=0)))
    return max(0.25 * diagonal, 1.5 * clustering.longest_edge(unit_x))


def _target_distances(f: np.ndarray, target: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Each row's largest scaled difference from the target: its Chebyshev distance.

    An objective whose target is NaN is ignored. A row whose objectives are NaN is infinitely far.
    """
    has_target = ~np.isnan(target)
    return np.nan_to_num(np.abs((f - target) / scales)[..., has_target].max(-1), nan=np.inf)


def _distinct_designs_near(
    modes: Sequence[Mode],
    target: np.ndarray,
    tolerance: float,
    scales: np.ndarray,
    problem: Problem,
) -> list[Alternative]:
    """Clusters each mode's designs that are near the target, and takes each cluster's nearest."""
    designs = []
    for mode_index, mode in enumerate(modes):
        distances = _target_distances(mode.f, target, scales)
        unit_x = problem.encoding.unit(mode.x)
        near_rows = np.flatnonzero(distances <= tolerance)
        if not len(near_rows):
            continue
        order, edges = clustering.spanning_tree(unit_x[near_rows])
        labels = clustering.cut_tree(order, edges, distinctness_threshold(unit_x))
        for label in range(labels.max() + 1):
            nearest = min(near_rows[labels == label], key=distances.__getitem__)
            design = Alternative(mode.x[nearest], mode.f[nearest], mode_index)
            design.distance = float(distances[nearest])
            designs.append(design)
    return sorted(designs, key=lambda design: design.distance)


def alternatives(
    modes: Sequence[Mode],
    target: np.ndarray,
    tolerance: float,
    problem: Problem,
    landscape_height: float,
) -> list[Alternative]:
    """The distinct designs within `tolerance` of the target, nearest first.

    If there are none, it returns the nearest design and those within `tolerance` of that one.
    Their distances are still measured from the target.
    """
    if not modes:
        return []
    f = np.concatenate([mode.f for mode in modes])
    scales = objective_scales(np.nan_to_num(f), landscape_height)
    if designs := _distinct_designs_near(modes, target, tolerance, scales, problem):
        return designs
    nearest_f = f[_target_distances(f, target, scales).argmin()]
    designs = _distinct_designs_near(modes, nearest_f, tolerance, scales, problem)
    for design in designs:
        design.distance = float(_target_distances(design.f, target, scales))
    return sorted(designs, key=lambda design: design.distance)


def _best_by_tchebycheff(front: np.ndarray, weights: np.ndarray) -> int:
    """The row of a normalised front with the least augmented Tchebycheff value.

    Unlike a weighted sum, this can reach any part of a front. The small sum breaks ties.
    """
    return int(((front * weights).max(1) + 1e-3 * front @ (weights + 1e-3)).argmin())


def _knee(front: np.ndarray) -> int:
    """The row of a normalised front that bulges furthest towards the ideal point.

    That is the row with the least sum of objectives. If its sum is not clearly below those of the
    front's extreme points, the front has no knee, and equal Tchebycheff weights decide.
    """
    sums = front.sum(1)
    extreme_rows = front.argmax(0)
    if sums[extreme_rows].min() - sums.min() > _MIN_KNEE_DEPTH:
        return int(sums.argmin())
    return _best_by_tchebycheff(front, np.ones(front.shape[1]))


def _candidates(cost: np.ndarray, violation: np.ndarray) -> np.ndarray:
    """The rows that may be chosen: the feasible ones, or the least violating if there are none.

    With several objectives, only the non-dominated among those are kept.
    """
    import moocore

    violation = np.where(np.isfinite(cost).all(1), violation, np.inf)
    rows = np.flatnonzero(violation <= max(violation.min(), 0))
    if cost.shape[1] > 1:
        rows = rows[moocore.is_nondominated(cost[rows], keep_weakly=True)]
    return rows


def choose(
    modes: Sequence[Mode],
    violation: np.ndarray,
    weights: PerObjective | None,
    near: PerObjective | None,
    tolerance: float,
    problem: Problem,
    landscape_height: float = np.inf,
) -> Pick:
    """Implements `Result.choose`. `violation` has a value for each row of the answer."""
    if weights is not None and near is not None:
        raise InputError("give weights or near, but not both")
    if not any(np.isfinite(mode.f).all(1).any() for mode in modes):
        raise InputError("this result has no evaluated design to choose")
    x = np.concatenate([mode.x for mode in modes])
    f = np.concatenate([mode.f for mode in modes])
    answer_rows = np.concatenate([mode.rows for mode in modes])
    mode_of_row = np.repeat(np.arange(len(modes)), [mode.size for mode in modes])
    scales = objective_scales(np.nan_to_num(f), landscape_height)

    cost = f * np.where(problem.maximize, -1.0, 1.0)
    candidates = _candidates(cost, violation[answer_rows])
    extent = np.ptp(cost[candidates], axis=0)
    front = (cost[candidates] - cost[candidates].min(0)) / np.where(extent > 0, extent, 1)

    distance = 0.0
    if near is not None:
        target = per_objective("near", near, problem, np.nan)
        distances = _target_distances(f[candidates], target, scales)
        row, distance = candidates[distances.argmin()], float(distances.min())
    elif weights is not None:
        weight_vector = per_objective("weights", weights, problem, 0)
        if (weight_vector < 0).any() or not weight_vector.any():
            raise InputError(f"weights must be at least 0, and not all 0; got {weights!r}")
        row = candidates[_best_by_tchebycheff(front, weight_vector / weight_vector.sum())]
    else:
        row = candidates[_knee(front)]

    # The nearest design in the chosen mode is the chosen one, which is no alternative to itself.
    others = _distinct_designs_near(modes, f[row], tolerance, scales, problem)
    del others[[other.mode for other in others].index(mode_of_row[row])]
    return Pick(x[row], f[row], int(mode_of_row[row]), problem.design(x[row]), others, distance)
