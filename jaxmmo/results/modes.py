"""Groups solutions into their Pareto subsets, or modes, without knowing how many there are.

In this module, `unit_x` holds designs scaled to the unit box. `cost` holds objectives that are all
minimised, and divided by `objective_scales`.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxmmo.kernels import numpy_nearest
from jaxmmo.problems import Problem
from jaxmmo.results import clustering, subset_splitting

_LOCAL_MARGIN = 0.005
"""A mode is local if most of its solutions are dominated by more than this in every `cost`."""
_MAX_LOCAL_SAMPLE = 200
"""At most this many of a mode's solutions are used to decide whether it is local."""
_MAX_VARIABLES_SHOWN = 4
"""How many variables are listed when a mode is printed."""


class Design(NamedTuple):
    """One solution.

    Attributes:
        x: Its variables.
        f: Its objectives.
        mode: The position of its mode in `Result.modes()`.
    """

    x: np.ndarray
    f: np.ndarray
    mode: int


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Mode:
    """The solutions that belong to one Pareto subset. `Result.modes` returns a list of these.

    Attributes:
        x: The designs, a row for each.
        f: Their objectives.
        rows: Their positions in `result.x[result.mask]`.
        local: Whether it is a local Pareto subset. That means that other modes dominate most of its
            solutions, by more than 0.5% of each objective's range.
        representative: The solution nearest to the mode's centroid, as `(x, f, mode)`.
        ranges: Each variable's least and greatest value, by name. For a `Choice`, these are the
            first and the last of the options that occur.
        sure: False if the solutions are too few or too scattered to tell that they are exactly one
            subset, and not several subsets or a part of one.

    Examples:
        >>> result = mmo.minimize("MMF1", mmo.NSGA2(pop_size=20), evaluations=400)
        >>> mode = result.modes()[0]
        >>> list(mode.ranges)
        ['x1', 'x2']
        >>> np.array_equal(mode.x, result.x[result.mask][mode.rows])
        True
    """

    x: np.ndarray
    f: np.ndarray
    rows: np.ndarray
    local: bool
    representative: Design
    ranges: dict[str, tuple[Any, Any]]
    sure: bool = True

    @property
    def size(self) -> int:
        """The number of solutions."""
        return len(self.x)

    def __repr__(self) -> str:
        # Options that are not floats come first, because they tell modes apart most clearly.
        ranges = sorted(self.ranges.items(), key=lambda pair: isinstance(pair[1][0], float))
        shown = [f"{name} {_format_range(*ends)}" for name, ends in ranges[:_MAX_VARIABLES_SHOWN]]
        if len(ranges) > _MAX_VARIABLES_SHOWN:
            shown.append("...")
        kind = ("local" if self.local else "global") + ("" if self.sure else " (unsure)")
        return f"{kind}, {self.size} solutions, {', '.join(shown)}"


def _format_range(low: Any, high: Any) -> str:
    ends = [
        f"{v:.4g}" if isinstance(v, float) else str(getattr(v, "__name__", v)) for v in (low, high)
    ]
    return ends[0] if ends[0] == ends[1] else " to ".join(ends)


def _variable_ranges(x: np.ndarray, problem: Problem) -> dict[str, tuple[Any, Any]]:
    ends = [(float(column.min()), float(column.max())) for column in x.T]
    for i, choice in problem.space.choices() if problem.space else ():
        index = choice.index(x[:, i : i + 1])
        ends[i] = choice.options[index.min()], choice.options[index.max()]
    return dict(zip(problem.variables, ends, strict=True))


def _labels_by_distance(x: np.ndarray, unit_x: np.ndarray, problem: Problem) -> np.ndarray:
    """Clusters the designs. Those that differ in an unordered choice never share a cluster."""
    choices = problem.space.choices() if problem.space else ()
    unordered_columns = [i for i, choice in choices if not choice.ordered]
    if not unordered_columns:
        return clustering.cluster_labels(unit_x)
    _, combinations = np.unique(x[:, unordered_columns], axis=0, return_inverse=True)
    labels = np.full(len(x), -1)
    for combination in range(combinations.max() + 1):
        members = combinations == combination
        labels[members] = clustering.cluster_labels(unit_x[members]) + labels.max() + 1
    return labels


def objective_scales(f: np.ndarray, landscape_height: float = np.inf) -> np.ndarray:
    """The unit in which each objective's differences are measured: usually its range in `f`.

    A single objective is a special case, because equally good minima have almost no range. Its
    scale is then at least the magnitude of the values, and at least 1. That overstates the scale
    if the objective has a large offset, so `landscape_height` is used in its place if it is less.

    Args:
        f: The objectives of the answer.
        landscape_height: The typical difference in value between a random point and the answer, or
            infinity if that is not known.
    """
    span = np.ptp(f, axis=0)
    if f.shape[1] == 1:
        magnitude = max(np.abs(f).min(), 1)
        return np.maximum(span, min(magnitude, landscape_height))
    return np.where(span > 0, span, 1)


def _is_local(mode_cost: np.ndarray, other_cost: np.ndarray) -> bool:
    """Whether the other solutions dominate most of a mode by more than `_LOCAL_MARGIN`."""
    if not len(other_cost):
        return False
    sample = mode_cost[:: len(mode_cost) // _MAX_LOCAL_SAMPLE + 1]
    # For each solution, the most by which another solution is better in every objective at once.
    margins = [(cost - other_cost).min(1).max() for cost in sample]
    return bool(np.median(margins) > _LOCAL_MARGIN)


def _split_at_gaps(labels: np.ndarray, unit_x: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Splits each labelled subset until it has no gap, giving one side of each gap a new label.

    A local subset is never split. It has gaps wherever it is too much worse than the global front
    for the algorithm to keep it.
    """
    labels, label = labels.copy(), 0
    while label <= labels.max():
        members = labels == label
        below_gap = subset_splitting.rows_below_gap(unit_x[members], cost[members])
        if below_gap is None or _is_local(cost[members], cost[~members]):
            label += 1
        else:
            labels[np.flatnonzero(members)[below_gap]] = labels.max() + 1
    return labels


def _is_sure(mode_x: np.ndarray, other_x: np.ndarray, is_labelled: bool, problem: Problem) -> bool:
    """Whether there is enough evidence that a mode is exactly one subset. See `Mode.sure`.

    A subset is a continuum, so it needs several solutions, unless the problem has one objective or
    only discrete variables. If the algorithm did not label the subsets, distance is the only
    evidence. The mode's widest gap must then be small beside both its distance from the other
    solutions and the diagonal of the box. `mode_x` and `other_x` are in the unit box.
    """
    if problem.n_obj == 1 or all(problem.encoding.axes.whole):
        min_size = 1
    else:
        min_size = 3 if is_labelled else 5
    if len(mode_x) < min_size:
        return False
    if is_labelled:
        return True
    widest_gap = clustering.longest_edge(mode_x)
    separation = numpy_nearest.nearest(mode_x, other_x)[0].min() if len(other_x) else np.inf
    box_diagonal = np.sqrt(mode_x.shape[1])
    return bool(2 * widest_gap < min(separation, 0.4 * box_diagonal))


def _scaled_cost(f: np.ndarray, problem: Problem, landscape_height: float) -> np.ndarray:
    """The `cost` of each solution. Constant objectives are left out, unless all are constant."""
    f = np.nan_to_num(f)  # A point that a precheck rejected has NaN objectives.
    cost = f * np.where(problem.maximize, -1, 1) / objective_scales(f, landscape_height)
    span = np.ptp(cost, axis=0)
    return cost[:, span > 0] if span.any() else cost


def find_modes(
    x: np.ndarray,
    f: np.ndarray,
    problem: Problem,
    subsets: np.ndarray | None = None,
    landscape_height: float = np.inf,
) -> list[Mode]:
    """Groups solutions into modes.

    Args:
        x: The designs.
        f: Their objectives.
        problem: The problem that they solve.
        subsets: The algorithm's label for each row, from its hill-valley tests between solutions.
            If there are no labels, or any is negative, the designs are clustered by distance.
        landscape_height: As in `objective_scales`.

    Returns:
        The global modes and then the local ones, each in the order of their centroids.
    """
    if not len(x):
        return []
    unit_x = problem.encoding.unit(x)
    cost = _scaled_cost(f, problem, landscape_height)
    if subsets is not None and (subsets >= 0).all():
        is_labelled = True
        _, labels = np.unique(subsets, return_inverse=True)
        if problem.n_obj > 1:
            is_continuous = ~np.array(problem.encoding.axes.whole)
            labels = _split_at_gaps(labels, unit_x[:, is_continuous], cost)
    else:
        is_labelled = False
        labels = _labels_by_distance(x, unit_x, problem)

    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    local = [_is_local(cost[rows], np.delete(cost, rows, 0)) for rows in groups]
    centroids = [unit_x[rows].mean(0) for rows in groups]
    order = sorted(range(len(groups)), key=lambda i: (local[i], *centroids[i].round(2)))
    ordered_modes = []
    for mode_index, i in enumerate(order):
        rows = groups[i]
        central_row = rows[((unit_x[rows] - centroids[i]) ** 2).sum(1).argmin()]
        mode = Mode(
            x=x[rows],
            f=f[rows],
            rows=rows,
            local=local[i],
            representative=Design(x[central_row], f[central_row], mode_index),
            ranges=_variable_ranges(x[rows], problem),
            sure=_is_sure(unit_x[rows], np.delete(unit_x, rows, 0), is_labelled, problem),
        )
        ordered_modes.append(mode)
    return ordered_modes
