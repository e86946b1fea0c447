"""An answer's Pareto subsets, or modes: what the user is told of each.

`grouping` has the method that finds them, and `fronts` tells the local ones from the global ones.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxmmo.problems import Problem
from jaxmmo.results import clustering, describing, fronts, grouping, symmetry
from jaxmmo.results.contrasts import DesignTable
from jaxmmo.results.grouping import Solutions

_SAME_MINIMUM, _SAME_FEATURES = 2e-3, 1e-2
"""With one objective, minima that are this near are one: in the variables, and in features."""
_SAME_POSITION = 1e-6
"""The same for several objectives, where the spacing of the solutions gives the scale."""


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
            solutions, by more than 0.5% of each objective's range and more than any noise. A mode
            with a non-dominated part is not local.
        representative: The solution nearest to the mode's centroid, as `(x, f, mode)`.
        ranges: Each variable's least and greatest value, by name. For a `Choice`, these are the
            first and the last of the options that occur. For a periodic variable, they are the
            start and the end of the shortest arc that covers its values, so the start may be the
            greater.
        sure: False if the solutions are too few or too scattered to tell that they are exactly one
            subset, and not several subsets or a part of one. It is also False for a dominated mode
            that is called global because it is a copy of a global one, with variables exchanged.
        standard_error: For a noisy problem, the standard error of each entry of `f`; else None.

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
    standard_error: np.ndarray | None = None
    _positions: np.ndarray = dataclasses.field(kw_only=True)
    """The coordinates in which distances are measured, as in `Result._positions`."""
    _is_scattered: bool = dataclasses.field(kw_only=True)
    """Whether this is the whole answer, and no structure was found in it."""
    _describer: describing.Describer = dataclasses.field(kw_only=True)
    """The object that formats modes and designs as text. All the modes of an answer share it."""
    _central_row: int = dataclasses.field(kw_only=True)
    """The position of the representative in `result.x[result.mask]`."""

    @property
    def size(self) -> int:
        """The number of solutions."""
        return len(self.x)

    def _lines(self) -> tuple[str, str]:
        """Its kind, its size and the ranges of its objectives; and its variables."""
        kind = ("local" if self.local else "global") + ("" if self.sure else " (unsure)")
        objectives = self._describer.objective_ranges(self.rows)
        return (
            f"{kind}, {describing.counted(self.size, 'solution')}: {objectives}",
            self._describer.mode_variables(self.rows, self._central_row),
        )

    def __repr__(self) -> str:
        return "; ".join(self._lines())


def _combinations(x: np.ndarray, problem: Problem) -> np.ndarray:
    """For each design, a label of its combination of unordered choices."""
    choices = problem.space.choices() if problem.space else ()
    columns = [i for i, choice in choices if not choice.ordered]
    if not columns:
        return np.zeros(len(x), int)
    return np.unique(x[:, columns], axis=0, return_inverse=True)[1]


def _labels(solutions: Solutions, combinations: np.ndarray, resolution: float) -> np.ndarray:
    """Each solution's mode. Those with different `combinations` never share one."""
    labels = np.full(len(combinations), -1)
    for combination in range(combinations.max() + 1):
        rows = np.flatnonzero(combinations == combination)
        labels[rows] = grouping.mode_labels(solutions.take(rows), resolution) + labels.max() + 1
    return labels


def _is_sure(tree: clustering.Tree, others: np.ndarray, is_labelled: bool, is_point: bool) -> bool:
    """Whether there is enough evidence that a mode is exactly one subset. See `Mode.sure`.

    A subset is a continuum, so it needs several solutions, unless it may be a single point. If the
    algorithm did not label the subsets, the mode's widest gap must also be small beside both its
    distance from the `others` and the diagonal of the box.
    """
    if len(tree.points) < (1 if is_point else 3 if is_labelled else 5):
        return False
    if is_labelled:
        return True
    separation = clustering.nearest(tree.points, others)[0].min() if len(others) else np.inf
    box_diagonal = np.sqrt(tree.points.shape[1])
    return bool(2 * tree.widest_gap < min(separation, 0.4 * box_diagonal))


def find_modes(
    x: np.ndarray,
    f: np.ndarray,
    problem: Problem,
    subsets: np.ndarray | None = None,
    landscape_height: float = np.inf,
    *,
    positions: np.ndarray | None = None,
    features: np.ndarray | None = None,
    standard_error: np.ndarray | None = None,
) -> list[Mode]:
    """Groups solutions into modes.

    Args:
        x: The designs.
        f: Their objectives.
        problem: The problem that they solve.
        subsets: The algorithm's label for each row, from its hill-valley tests between solutions.
            They are ignored if any is negative.
        landscape_height: As in `fronts.objective_scales`.
        positions: The coordinates in which distances are measured, from `Result._positions`. The
            default is those of a problem without features.
        features: The user's features of each row, if any. The variables then decide nothing.
        standard_error: That of each entry of `f`, if the problem is noisy.

    Returns:
        The global modes and then the local ones, each in the order of their centroids.
    """
    if not len(x):
        return []
    is_discrete, has_features = problem.encoding.axes.is_discrete, features is not None
    positions = np.asarray(problem.encoding.position(x) if positions is None else positions, float)
    cost, error = fronts.scaled_cost(f, standard_error, problem, landscape_height)
    has_front = cost.shape[1] > 1
    # A hill between two designs says nothing of their features. Nor does it part two subsets of a
    # discrete problem, where there is one between most neighbours on the front.
    if subsets is None or (subsets < 0).any() or (has_front and (has_features or is_discrete)):
        subsets = np.full(len(x), -1)
    solutions = Solutions(positions, cost, error, subsets)

    combinations = np.zeros(len(x), int) if has_features else _combinations(x, problem)
    resolution = _SAME_POSITION if has_front else _SAME_FEATURES if has_features else _SAME_MINIMUM
    labels = _labels(solutions, combinations, resolution)
    # Many choices can leave each design alone. Only minima that the algorithm told apart stay so.
    are_alone = grouping.are_mostly_alone(labels) and (has_front or not solutions.is_labelled)
    if are_alone:
        labels = np.zeros(len(x), int)
    groups = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]

    # Only so many solutions can be compared in pairs, so a large answer is represented by a sample.
    sample = np.concatenate([rows[:: len(x) // clustering.MAX_POINTS + 1] for rows in groups])
    is_behind = fronts.are_local(cost[sample], error[sample], labels[sample])
    is_copy = has_front & symmetry.lagging_copies(positions[sample], labels[sample], is_behind)
    is_local = is_behind & ~is_copy

    centroids = [positions[rows].mean(0) for rows in groups]
    order = sorted(range(len(groups)), key=lambda i: (is_local[i], *centroids[i].round(2)))
    table = DesignTable.of(problem, x, features)
    describer = describing.Describer(table, problem.objectives, f, standard_error, labels)
    modes = []
    for mode_index, i in enumerate(order):
        rows, in_mode = groups[i], labels[sample] == i
        central = rows[((positions[rows] - centroids[i]) ** 2).sum(1).argmin()]
        tree = clustering.Tree.of(positions[sample[in_mode]])
        is_scattered = are_alone or (len(groups) == 1 and tree.is_scattered)
        others, is_point = positions[sample[~in_mode]], is_discrete or not has_front
        is_sure = _is_sure(tree, others, solutions.is_labelled, is_point)
        mode = Mode(
            x=x[rows],
            f=f[rows],
            rows=rows,
            local=bool(is_local[i]),
            representative=Design(x[central], f[central], mode_index),
            ranges=describing.variable_ranges(x[rows], problem),
            sure=is_sure and not (is_scattered or is_copy[i]),
            standard_error=None if standard_error is None else standard_error[rows],
            _positions=positions[rows],
            _is_scattered=is_scattered,
            _describer=describer,
            _central_row=int(central),
        )
        modes.append(mode)
    return modes
