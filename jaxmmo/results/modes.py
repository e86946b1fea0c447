"""Groups solutions into their Pareto subsets, without being told how many there are."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxmmo.kernels import numpy_nearest
from jaxmmo.problems import Problem
from jaxmmo.results import subset_splitting


class Design(NamedTuple):
    x: np.ndarray
    f: np.ndarray
    mode: int


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Mode:
    """One Pareto subset.

    Attributes:
        x, f: Its solutions.
        rows: Their positions in `result.x[result.mask]`.
        local: Whether other modes dominate it.
        representative: The solution nearest its middle.
        ranges: Each variable's least and greatest value, by name; or its first and last option.
        sure: False where the sample is too thin to tell whether it is one subset, and a whole one.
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
        return len(self.x)

    def __repr__(self) -> str:
        # Options that are not numbers come first: they are what most plainly sets modes apart.
        ranges = sorted(self.ranges.items(), key=lambda pair: isinstance(pair[1][0], float))
        shown = [f"{name} {_shown(*ends)}" for name, ends in ranges]
        spans = ", ".join(shown[:4] + ["..."] * (len(shown) > 4))
        kind = ("local" if self.local else "global") + " (unsure)" * (not self.sure)
        return f"{kind}, {self.size} solutions, {spans}"


def _shown(low: Any, high: Any) -> str:
    ends = [
        f"{v:.4g}" if isinstance(v, float) else str(getattr(v, "__name__", v)) for v in (low, high)
    ]
    return ends[0] if ends[0] == ends[1] else " to ".join(ends)


def _ranges(x: np.ndarray, problem: Problem) -> dict[str, tuple[Any, Any]]:
    ends = [(float(v.min()), float(v.max())) for v in x.T]
    for i, choice in problem.space.choices() if problem.space else ():
        index = choice.index(x[:, i : i + 1])
        ends[i] = choice.options[index.min()], choice.options[index.max()]
    return dict(zip(problem.variables, ends, strict=True))


def spanning_tree(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Prim's algorithm: the order in which points join, and the edge by which each does.

    Cutting that order wherever an edge is long gives the single-linkage clusters.
    """
    order, edges = np.zeros(len(points), int), np.zeros(len(points))
    waiting, reach = np.arange(len(points)), np.full(len(points), np.inf)
    columns, nearest = points.T.copy(), 0
    for step in range(len(points)):
        last = len(points) - step - 1
        order[step], edges[step], point = (
            waiting[nearest],
            reach[nearest],
            columns[:, nearest].copy(),
        )
        waiting[nearest], reach[nearest], columns[:, nearest] = (
            waiting[last],
            reach[last],
            columns[:, last],
        )
        reach[:last] = np.minimum(reach[:last], ((columns[:, :last] - point[:, None]) ** 2).sum(0))
        nearest = int(reach[:last].argmin()) if last else 0
    return order, np.sqrt(edges)


def cut(order: np.ndarray, edges: np.ndarray, longest: float) -> np.ndarray:
    labels = np.empty(len(order), int)
    labels[order] = np.cumsum(edges > longest) - 1
    return labels


def clusters(points: np.ndarray) -> np.ndarray:
    """Labels from the first clear step in the sorted edges of the minimum spanning tree.

    Edges inside a subset are of like length, and those between subsets are much longer. Edges under
    1% of the diagonal all count as equal, so that clumps of near copies are not taken for subsets.
    """
    points, back = np.unique(points, axis=0, return_inverse=True)
    order, edges = spanning_tree(points)
    floor = 0.01 * np.linalg.norm(np.ptp(points, axis=0))
    lengths = np.maximum(np.sort(edges[1:]), floor)[max(len(points) - 2, 0) // 2 :]
    steps = lengths[1:] / lengths[:-1]
    if not len(steps) or steps.max() < 1.8:
        # No step. If even the middle edge is long, the points are separate and not a continuum.
        sparse = len(lengths) and lengths[0] > 20 * floor
        return (np.arange(len(points)) if sparse else np.zeros(len(points), int))[back]
    labels = cut(order, edges, lengths[np.argmax(steps >= min(steps.max(), 2.5))])
    return _absorb_strays(points, labels)[back]


def _absorb_strays(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A tiny cluster joins a large one that is much nearer than large ones are to each other."""
    sizes = np.bincount(labels)
    large = sizes[labels] > 0.15 * np.median(sizes[labels])
    if large.all():
        return labels
    _, edges = spanning_tree(points[large])
    count = len(np.unique(labels[large]))
    apart = (
        np.sort(edges)[-count] if count > 1 else np.linalg.norm(np.ptp(points[large], axis=0)) / 2
    )
    distance, nearest = numpy_nearest.nearest(points, points[large])
    merged = labels.copy()
    for label in np.unique(labels[~large]):
        rows = np.flatnonzero(labels == label)
        closest = rows[distance[rows].argmin()]
        if distance[closest] < apart / 2:
            merged[rows] = labels[large][nearest[closest]]
    return np.unique(merged, return_inverse=True)[1]


def _labels(x: np.ndarray, unit: np.ndarray, problem: Problem) -> np.ndarray:
    """Designs that differ in an unordered choice are never in one mode."""
    choices = problem.space.choices() if problem.space else ()
    columns = [i for i, choice in choices if not choice.ordered]
    if not columns:
        return clusters(unit)
    kinds, labels = np.unique(x[:, columns], axis=0, return_inverse=True)[1], np.full(len(x), -1)
    for kind in range(kinds.max() + 1):
        labels[kinds == kind] = clusters(unit[kinds == kind]) + labels.max() + 1
    return labels


def scale(f: np.ndarray, height: float = np.inf) -> np.ndarray:
    """Each objective's range.

    Equal minima of one objective have no range to measure against. So their size stands in for it,
    or the `height` of the landscape if that is known and is less, as it is under a large offset.
    """
    span = np.ptp(f, axis=0)
    if f.shape[1] == 1:
        return np.maximum(span, min(max(np.abs(f).min(), 1), height))
    return np.where(span > 0, span, 1)


def _is_local(own: np.ndarray, others: np.ndarray) -> bool:
    """Whether most of a mode is beaten in every objective by 0.5% of the range, at the least."""
    sample = own[:: len(own) // 200 + 1]
    return bool(len(others)) and np.median([(f - others).min(1).max() for f in sample]) > 0.005


def _parted(labels: np.ndarray, unit: np.ndarray, values: np.ndarray) -> np.ndarray:
    """With a new label beyond each break. A local subset has gaps wherever it is too much worse."""
    labels, label = labels.copy(), 0
    while label <= labels.max():
        own = labels == label
        side = subset_splitting.side(unit[own], values[own])
        if side is None or _is_local(values[own], values[~own]):
            label += 1
        else:
            labels[np.flatnonzero(own)[side]] = labels.max() + 1
    return labels


def _is_sure(own: np.ndarray, others: np.ndarray, tested: bool, problem: Problem) -> bool:
    """A subset is a continuum, so it needs some solutions. Where no hill was looked for, it must
    also be much further from the others than its solutions are from each other."""
    fewest = 1 if problem.n_obj == 1 or all(problem.encoding.axes.whole) else 3 if tested else 5
    if tested or len(own) < fewest:
        return len(own) >= fewest
    widest = spanning_tree(own)[1][1:].max(initial=0)
    apart = numpy_nearest.nearest(own, others)[0].min() if len(others) else np.inf
    return bool(2 * widest < min(apart, 0.4 * np.sqrt(own.shape[1])))


def modes(
    x: np.ndarray, f: np.ndarray, problem: Problem, subsets: Any = None, height: float = np.inf
) -> list[Mode]:
    """`subsets` has the labels that the search gave the rows, if it tested the ground between."""
    if not len(x):
        return []
    f_or_0 = np.nan_to_num(f)  # A point that a precheck turned away has no objectives.
    unit, values = (
        problem.encoding.unit(x),
        f_or_0 * np.where(problem.maximize, -1, 1) / scale(f_or_0, height),
    )
    values = values[:, np.ptp(values, axis=0) > 0] if np.ptp(values, axis=0).any() else values
    tested = subsets is not None and (subsets >= 0).all()
    labels = np.unique(subsets, return_inverse=True)[1] if tested else _labels(x, unit, problem)
    if tested and problem.n_obj > 1:
        labels = _parted(labels, unit[:, ~np.array(problem.encoding.axes.whole)], values)
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    local = [bool(_is_local(values[rows], np.delete(values, rows, 0))) for rows in groups]
    order = sorted(range(len(groups)), key=lambda i: (local[i], *unit[groups[i]].mean(0).round(2)))
    found = []
    for number, i in enumerate(order):
        rows = groups[i]
        middle = rows[((unit[rows] - unit[rows].mean(0)) ** 2).sum(1).argmin()]
        design, ranges = Design(x[middle], f[middle], number), _ranges(x[rows], problem)
        sure = _is_sure(unit[rows], np.delete(unit, rows, 0), tested, problem)
        found.append(Mode(x[rows], f[rows], rows, local[i], design, ranges, sure))
    return found
