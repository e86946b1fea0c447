"""Chooses one design from an answer, and finds the other designs that have the same trade-off.

In this module, `scales` and `landscape_height` are as in `fronts.objective_scales`.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem
from jaxmmo.results import clustering, fronts, printing
from jaxmmo.results.modes import Design, Mode

PerObjective = ArrayLike | Sequence[float] | Mapping[str, float]
"""A user's numbers for the objectives: in their order, or by their names."""

_MIN_KNEE_DEPTH = 0.02
"""A front has a knee if it bulges towards the ideal point by more than this. The bulge is measured
in the sum of the objectives, each scaled to the front's extent."""
_ROUNDING = 1e-6
"""Values that differ by less than this share of their magnitude tie."""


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

    Printing it says how each of the first ten alternatives differs from the chosen design.

    Attributes:
        x: The design's variables, as a row of `Result.x`.
        f: Its objectives.
        mode: The position of its mode in `Result.modes()`.
        design: The same variables as the values that you declared them with: in the form of the
            problem's `space`, or else as a dict by name.
        alternatives: The other distinct designs that have this trade-off, nearest first.
        distance: With `near=`, the largest difference from that target in any objective, as a
            fraction of the objective's range in the answer. Otherwise it is 0.
        standard_error: For a noisy problem, the standard error of each entry of `f`; else None.

    Examples:
        >>> pick = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400).choose()
        >>> list(pick.design), pick.f.shape
        (['x1', 'x2'], (2,))
    """

    x: np.ndarray
    f: np.ndarray
    mode: int
    design: Any
    alternatives: list[Alternative]
    distance: float
    standard_error: np.ndarray | None = None
    _text: str = dataclasses.field(kw_only=True)
    """What is printed."""

    def __repr__(self) -> str:
        return self._text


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


def distinctness_threshold(positions: np.ndarray) -> float:
    """The distance beyond which two of a mode's designs, which have these positions, are distinct.

    One mode can have the same trade-off in two places, for example if it is a curve that folds
    back. The threshold is a quarter of the mode's diagonal, or more if the mode has a wide gap.
    Among scattered designs, all but neighbours are distinct.
    """
    tree = clustering.Tree.of(positions[clustering.thinned(positions)])
    if tree.is_scattered:
        return float(np.median(tree.lengths))
    diagonal = float(np.linalg.norm(np.ptp(positions, axis=0)))
    return max(0.25 * diagonal, 1.5 * tree.widest_gap)


class _Designs(NamedTuple):
    """The designs of all the modes, one mode after another.

    Attributes:
        x, f, positions: Their variables, objectives, and the coordinates for distances.
        mode: The index of each one's mode.
        error: How far noise may have moved each entry of `f`.
        standard_error: The standard error of each entry of `f`, or None.
        scales: The unit of each objective.
        is_discrete: Whether every variable is discrete.
    """

    x: np.ndarray
    f: np.ndarray
    positions: np.ndarray
    mode: np.ndarray
    error: np.ndarray
    standard_error: np.ndarray | None
    scales: np.ndarray
    is_discrete: bool

    @classmethod
    def of(cls, modes: Sequence[Mode], problem: Problem, landscape_height: float) -> "_Designs":
        f = np.concatenate([mode.f for mode in modes])
        errors = [mode.standard_error for mode in modes if mode.standard_error is not None]
        standard_error = np.concatenate(errors) if errors else None
        return cls(
            x=np.concatenate([mode.x for mode in modes]),
            f=f,
            positions=np.concatenate([mode._positions for mode in modes]),
            mode=np.repeat(np.arange(len(modes)), [mode.size for mode in modes]),
            error=fronts.error_bounds(f, standard_error),
            standard_error=standard_error,
            scales=fronts.objective_scales(np.nan_to_num(f), landscape_height),
            is_discrete=problem.encoding.axes.is_discrete,
        )

    def distances(self, target: np.ndarray, allowance: np.ndarray | float = 0) -> np.ndarray:
        """Each row's largest scaled difference from the target, less the `allowance`.

        An objective whose target is NaN is ignored. A row with NaN objectives is infinitely far.
        """
        differences = (np.abs(self.f - target) - allowance) / self.scales
        return np.nan_to_num(differences[:, ~np.isnan(target)].max(1), nan=np.inf)

    def within(self, tolerance: float, target: np.ndarray, error: Any = 0) -> np.ndarray:
        """Whether each row may be within the tolerance of a target, which has that `error`."""
        allowance = np.hypot(self.error, error) + self.is_discrete * _ROUNDING * np.abs(target)
        return self.distances(target, allowance) <= tolerance

    def distinct(self, is_near: np.ndarray, preference: np.ndarray) -> list[int]:
        """The rows that stand for the distinct designs among those that are near a target.

        Each mode's rows are clustered, and the one with the least `preference` stands for each
        cluster. Discrete designs that tie with that one are distinct from it, however alike.
        """
        rows = []
        for mode in np.unique(self.mode[is_near]):
            near = np.flatnonzero(is_near & (self.mode == mode))
            near = near[np.argsort(preference[near], kind="stable")]
            threshold = distinctness_threshold(self.positions[self.mode == mode])
            compared = near[np.union1d(0, clustering.thinned(self.positions[near]))]
            clusters = clustering.Tree.of(self.positions[compared]).clusters(threshold)
            firsts = compared[np.unique(clusters, return_index=True)[1]]
            if self.is_discrete:
                ties = [self.within(0, self.f[row], self.error[row])[near] for row in firsts]
                tied = near[np.any(ties, axis=0)]
                firsts = tied[np.unique(self.positions[tied], axis=0, return_index=True)[1]]
            rows += firsts.tolist()
        return sorted(rows, key=lambda row: (preference[row], row))

    def alternatives(self, rows: Sequence[int], distances: np.ndarray) -> list[Alternative]:
        """Those rows, each with its distance from the target."""
        designs = [Alternative(self.x[row], self.f[row], int(self.mode[row])) for row in rows]
        for design, row in zip(designs, rows, strict=True):
            design.distance = float(distances[row])
        return designs


def alternatives(
    modes: Sequence[Mode],
    target: np.ndarray,
    tolerance: float,
    problem: Problem,
    landscape_height: float,
) -> tuple[list[Alternative], bool]:
    """The distinct designs within `tolerance` of the target, nearest first, and whether any is.

    If none is, it returns the nearest design and those within `tolerance` of that one. Their
    distances are still measured from the target.
    """
    if not modes:
        return [], False
    designs = _Designs.of(modes, problem, landscape_height)
    distances, is_near = designs.distances(target), designs.within(tolerance, target)
    is_reached, nearest = bool(is_near.any()), distances.argmin()
    if not is_reached and np.isfinite(distances[nearest]):
        is_near = designs.within(tolerance, designs.f[nearest], designs.error[nearest])
    return designs.alternatives(designs.distinct(is_near, distances), distances), is_reached


def _best_by_tchebycheff(front: np.ndarray, weights: np.ndarray) -> int:
    """The row of a normalised front with the least augmented Tchebycheff value.

    Unlike a weighted sum, this can reach any part of a front. The small sum breaks ties.
    """
    return int(((front * weights).max(1) + 1e-3 * front @ (weights + 1e-3)).argmin())


def _knee(front: np.ndarray, error: np.ndarray) -> int:
    """The row of a normalised front that bulges furthest towards the ideal point.

    That is the row with the least sum of objectives. If its sum is not clearly below those of the
    front's extreme points, the front has no knee, and equal Tchebycheff weights decide. `error`
    is how far noise may typically have moved each objective, which makes a flat front uneven.
    """
    sums = front.sum(1)
    extreme_rows = front.argmax(0)
    if sums[extreme_rows].min() - sums.min() > _MIN_KNEE_DEPTH + 2 * np.linalg.norm(error):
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
    designs = _Designs.of(modes, problem, landscape_height)
    # A noisy design is judged by the worst that it may be, so that a lucky mean wins nothing.
    cost = designs.f * np.where(problem.maximize, -1.0, 1.0) + designs.error
    answer_rows = np.concatenate([mode.rows for mode in modes])
    candidates = _candidates(cost, violation[answer_rows])
    extent = np.ptp(cost[candidates], axis=0)
    extent = np.where(extent > 0, extent, 1)
    front = (cost[candidates] - cost[candidates].min(0)) / extent

    distance = 0.0
    if near is not None:
        target = per_objective("near", near, problem, np.nan)
        row = candidates[designs.distances(target, -designs.error)[candidates].argmin()]
        distance = float(designs.distances(target)[row])
    elif weights is not None:
        weight_vector = per_objective("weights", weights, problem, 0)
        if (weight_vector < 0).any() or not weight_vector.any():
            raise InputError(f"weights must be at least 0, and not all 0; got {weights!r}")
        row = candidates[_best_by_tchebycheff(front, weight_vector / weight_vector.sum())]
    else:
        row = candidates[_knee(front, np.median(designs.error[candidates], axis=0) / extent)]

    distances = designs.distances(designs.f[row])
    distances[row] = -1  # The chosen design then stands for its own cluster, and comes first.
    is_near = designs.within(tolerance, designs.f[row], designs.error[row])
    others = designs.distinct(is_near, distances)[1:]
    printed = [(int(answer_rows[i]), int(designs.mode[i])) for i in (row, *others)]
    return Pick(
        x=designs.x[row],
        f=designs.f[row],
        mode=int(designs.mode[row]),
        design=problem.design(designs.x[row]),
        alternatives=designs.alternatives(others, distances),
        distance=distance,
        standard_error=None if designs.standard_error is None else designs.standard_error[row],
        _text=printing.pick_text(modes, printed),
    )
