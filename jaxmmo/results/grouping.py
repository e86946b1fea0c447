"""Decides which solutions belong to one mode. It needs no evaluations, and no number of modes.

The method is single-linkage clustering in which each link is put to a test:

1. Poor solutions that survive only because they are best in one objective are set aside.
2. The others are joined by a minimum spanning tree, and each starts as a group of its own.
3. The edges are taken from the shortest up. Each joins the groups at its ends, unless there is
   evidence that they are separate subsets (`_Linkage.separates`). This is repeated, because larger
   groups give better evidence, until no edge joins any more. The same is then done with edges
   from each group to its nearest few.
4. Groups that are too small or too poor to be subsets are set aside (`_Linkage.are_modes`).
5. A mode that is two branches from one end of the front is split (`branches`).
6. Each solution that was set aside goes to the nearest mode.

The main evidence is that a Pareto subset is a continuum along which the trade-off changes. So a
gap in the sample of one subset comes with a change of trade-off to match. Between two subsets,
there is a gap even between the solutions that have the same trade-off.

`benchmarks/modes.py` measures the effect of any change to the constants here and in `fronts`.
"""

from typing import NamedTuple

import numpy as np

from jaxmmo.results import branches, clustering, fronts

# The least gaps that separate two groups, as multiples of the spacing of their solutions.
_LABELLED_GAP = 1.2
"""If the algorithm found a hill between them."""
_LAYERED_GAP = 1.3
"""If they lie side by side, or one is behind the other in objective space. A narrower gap is always
joined, unless there is a hill in it."""
_BROKEN_FRONT_GAP = 1.65
"""If they are on different pieces of a disconnected front."""
_PARALLEL_GAP = 1.8
"""If they are equally good, and come near each other in only one place."""

_MIN_SPACING = 0.01
"""The spacing is at least this share of the answer's diagonal, so that clumps are not modes."""
_MAX_MINIMUM_SPACING = 0.05
"""With one objective a mode is a point, so solutions this far apart are not a sample of one."""
_MAX_SPEEDUP = 3
"""Along a subset, designs may change with the trade-off this many times faster than is usual."""
_MAX_HOLE = 0.7
"""The widest gap in the sample of a subset, as a share of the usual length of a subset."""
_CONSTANT_SHIFT, _MIN_SHIFT = 10, 0.07
"""A step along one coordinate separates two groups if it is this many times their spread in it,
and this share of the answer's diagonal. A smaller step is usually a lack of convergence."""
_FOLD_NARROWING, _FOLD_GAPS = 0.55, 6
"""Two groups are the arms of one folded subset if the distance between them narrows to this share
of its median, and the gap that remains is at most so many times the widest gap inside them."""
_SIDE_BY_SIDE, _MIN_SIDE_SIZE = 1.6, 7
"""A group lies beside another if half of it is within this multiple of the gap from that one, and
it has this many solutions."""
_MAX_UNTESTED_HOLE = 4
"""Across a gap of more than this many spacings, different labels are always believed. A constraint
may have cut one curve into pieces."""
_FITTED_SOLUTIONS, _MAX_MISS = 8, 0.45
"""A group leads across a gap if a linear fit to this many of its solutions predicts the other side
to within this share of the gap."""
_MIN_LAG = 0.01
"""Solutions that lag behind the front by less than this are on it."""
_RIM = 0.02
"""A solution is on the rim of the front if it is within this of the best value of an objective."""
_MIN_SHARE, _MIN_SIZE, _MIN_LAGGING_SIZE = 0.15, 3, 10
"""A group is large if it has this share of the size of the largest group on the front. It also
needs `_MIN_SIZE` solutions if it is on the front, and `_MIN_LAGGING_SIZE` if it lags."""
_MIN_SPAN = 0.4
"""A group on the front needs no such share if it spans this much of the widest one's trade-offs."""
_MAX_LAGGING_STRAYS = 0.4
"""If a larger share of the lagging solutions is in small groups, the run has not converged, and
the large lagging groups are no local subsets either."""
_NEAREST_GROUPS, _NEAREST_LABELLED_GROUPS = 3, 16
"""To how many other groups each group gets an edge, besides those of the tree. Labels keep most
groups apart, so with them more edges do no harm."""
_MAX_COMPARED = 60
"""At most this many of a group's solutions are compared with another group."""
_MAX_SINGLES = 10
"""More solutions than this, of which most are alone, are scattered, and are not a mode each."""


class Solutions(NamedTuple):
    """What is known of the solutions. Each array has a row for each.

    Attributes:
        positions: The coordinates in which distances are measured, in about the unit box.
        cost, error: The scaled objectives, and how far noise may have moved them. See `fronts`.
        subsets: The algorithm's labels, which differ where it found a hill, or -1 for none.
    """

    positions: np.ndarray
    cost: np.ndarray
    error: np.ndarray
    subsets: np.ndarray

    def take(self, rows: np.ndarray) -> "Solutions":
        """The solutions in those rows."""
        return Solutions(*(array[rows] for array in self))

    @property
    def is_labelled(self) -> bool:
        """Whether the algorithm has labelled every solution."""
        return bool((self.subsets >= 0).all())


class _Linkage:
    """The groups of solutions, as the edges of their spanning tree join them.

    Attributes:
        ends, lengths: The two solutions of each edge, and the distance between them.
        pieces: For each solution, a label of its piece of the front.
        groups: For each solution, a label of its group.
        is_joined: For each edge, whether it has joined its ends.
        trade_offs: Each solution's place along the front: its cost, less what is common to all the
            objectives. It is 0 if there is one objective.
        diagonal: That of the box around the positions.
        spacing: The usual distance between neighbours.
        usual_steps: The upper quartile of the difference between neighbours, in each coordinate.
        speed: The usual distance that a design moves for a unit change of trade-off. That is also
            about the length of a subset which spans the front.
        labelled_spacing: The usual distance between neighbours that have the same label.
    """

    def __init__(self, solutions: Solutions, lag: np.ndarray, resolution: float) -> None:
        self.solutions, self.lag = solutions, lag
        self.positions, self.cost = solutions.positions, solutions.cost
        self.is_noisy, self.has_front = bool(solutions.error.any()), self.cost.shape[1] > 1
        _, self.ends, self.lengths = clustering.Tree.of(self.positions, solutions.subsets)
        self.groups, self.is_joined = np.arange(len(lag)), np.zeros(len(self.lengths), bool)
        self.pieces = fronts.pieces(self.cost, solutions.error, lag)
        self.trade_offs = self.cost - self.cost.mean(1, keepdims=True)

        first, second = self.ends.T
        self.diagonal = np.linalg.norm(np.ptp(self.positions, axis=0))
        self.spacing = max(np.median(self.lengths), _MIN_SPACING * self.diagonal, resolution)
        steps = np.abs(self.positions[first] - self.positions[second])
        self.usual_steps = np.quantile(steps, 0.75, axis=0)
        self.speed = 0.0
        if self.has_front:
            is_usual = self.lengths <= np.quantile(self.lengths, 0.75)
            changes = np.linalg.norm(self.trade_offs[first] - self.trade_offs[second], axis=1)
            self.speed = self.lengths[is_usual].sum() / max(changes[is_usual].sum(), 1e-9)
        else:
            self.spacing = min(self.spacing, _MAX_MINIMUM_SPACING)
        inside_labels = self.lengths[solutions.subsets[first] == solutions.subsets[second]]
        self.labelled_spacing = max(
            np.median(inside_labels) if len(inside_labels) else 0, resolution
        )

    def join_all(self) -> None:
        """Joins the ends of every edge that separates nothing."""
        joined_before = -1
        while joined_before < self.is_joined.sum():
            joined_before = self.is_joined.sum()
            for edge in np.flatnonzero(~self.is_joined):
                kept, dropped = self.groups[self.ends[edge]]
                if kept != dropped and not self.separates(edge):
                    self.groups[self.groups == dropped] = kept
                    self.is_joined[edge] = True
        self.groups = np.unique(self.groups, return_inverse=True)[1]

    def add_shortcuts(self) -> None:
        """Adds an edge from each group to each of its few nearest groups.

        The tree has no edge across a hole in a subset if another subset is nearer than that.
        """
        apart, shortcuts = clustering.distances(self.positions, self.positions), []
        has_labels = self.solutions.is_labelled and not self.is_noisy and self.has_front
        n_nearest = _NEAREST_LABELLED_GROUPS if has_labels else _NEAREST_GROUPS
        for group in np.flatnonzero(np.bincount(self.groups) > (0 if has_labels else 1)):
            rows = np.flatnonzero(self.groups == group)
            by_distance = np.argsort(apart[rows].min(0))
            _, firsts = np.unique(self.groups[by_distance], return_index=True)
            for other in by_distance[np.sort(firsts)[1 : 1 + n_nearest]]:
                shortcuts.append((rows[apart[rows, other].argmin()], other))
        shortcuts.sort(key=apart.__getitem__)
        ends = np.array(shortcuts, int).reshape(-1, 2)
        self.ends = np.concatenate([self.ends, ends])
        self.lengths = np.append(self.lengths, apart[tuple(ends.T)])
        self.is_joined = np.append(self.is_joined, np.zeros(len(ends), bool))

    def separates(self, edge: np.intp) -> bool:
        """Whether there is evidence that the groups at the ends of an edge are separate subsets."""
        (i, j), gap = self.ends[edge], self.lengths[edge]
        has_hill = self.solutions.subsets[i] != self.solutions.subsets[j]
        if has_hill and not self.is_noisy:  # Noise makes hills where there are none.
            # A shortcut's labels may differ only because the algorithm's tree went round the gap.
            is_shortcut = edge >= len(self.lag) - 1
            is_narrow = gap < _MAX_UNTESTED_HOLE * self.labelled_spacing
            if is_shortcut and is_narrow and self._continues(i, j):
                return False
            return bool(gap > _LABELLED_GAP * self.labelled_spacing)
        if gap <= _LAYERED_GAP * self.spacing:
            return False

        in_first, in_second = self.groups == self.groups[i], self.groups == self.groups[j]
        small, large = sorted(map(np.flatnonzero, (in_first, in_second)), key=len)
        inner_gaps = self.lengths[self.is_joined & (in_first | in_second)[self.ends[:, 0]]]
        spacing = self._spacing_near(inner_gaps)
        if gap > _BROKEN_FRONT_GAP * spacing and self._crosses_break(i, j, small, large):
            return True
        if self.solutions.is_labelled and not has_hill:
            return False
        if gap > _MAX_HOLE * self.speed + 2 * spacing or self._shifts_constant(i, j, small, large):
            return True
        if gap <= _LAYERED_GAP * spacing:
            return False

        small = small[:: len(small) // _MAX_COMPARED + 1]
        apart, explained = self._counterparts(small, large)
        unexplained = np.sqrt(np.maximum(apart**2 - (_MAX_SPEEDUP * explained) ** 2, 0))
        if np.median(unexplained) <= spacing:
            return False
        is_matched = explained < apart / 4
        may_fold = gap < _FOLD_GAPS * inner_gaps.max(initial=0)
        if may_fold and _narrows_steadily(apart[is_matched], self.trade_offs[small[is_matched]]):
            return False
        return bool(
            gap > _PARALLEL_GAP * spacing
            or self._lie_side_by_side(small, large, gap)
            or self._are_layered(small, large)
        )

    def _continues(self, i: int, j: int) -> bool:
        """Whether one end of an edge is where the other's group leads, for its trade-off."""
        small, large = sorted((i, j), key=lambda row: (self.groups == self.groups[row]).sum())
        rows = np.flatnonzero(self.groups == self.groups[large])
        offsets = self.positions[rows] - self.positions[large]
        near = np.argsort(np.linalg.norm(offsets, axis=1))[:_FITTED_SOLUTIONS]
        can_fit = self.has_front and len(near) > self.cost.shape[1]
        if not can_fit or self.pieces[i] != self.pieces[j]:
            return False
        changes = self.trade_offs - self.trade_offs[large]
        slopes = np.linalg.lstsq(changes[rows[near]], offsets[near], rcond=1e-6)[0]
        step = self.positions[small] - self.positions[large]
        miss = np.linalg.norm(step - changes[small] @ slopes)
        return bool(miss < _MAX_MISS * np.linalg.norm(step))

    def _spacing_near(self, inner_gaps: np.ndarray) -> float:
        """How wide a gap is ordinary for two groups that have these gaps.

        Some algorithms leave clumps. So this is at least the mean of the gaps in all the groups,
        each weighted by its length, to which the tiny gaps in a clump add nothing.
        """
        joined = self.lengths[self.is_joined]
        weighted_mean = (joined**2).sum() / joined.sum() if joined.any() else 0
        upper_decile = np.quantile(inner_gaps, 0.9, method="lower") if len(inner_gaps) else 0
        return float(max(self.spacing, weighted_mean, upper_decile))

    def _crosses_break(self, i: int, j: int, *groups: np.ndarray) -> bool:
        """Whether an edge jumps over a break in the front, between groups that lag alike.

        Both must be on the front, or both behind it.
        """
        first_lags, second_lags = (np.median(self.lag[rows]) >= _MIN_LAG for rows in groups)
        return bool(
            self.pieces[i] != self.pieces[j]
            and np.abs(self.cost[i] - self.cost[j]).max() > fronts.MIN_BREAK / 2
            and first_lags == second_lags
        )

    def _shifts_constant(self, i: int, j: int, *groups: np.ndarray) -> bool:
        """Whether an edge steps along a coordinate that is nearly constant in each subset."""
        steps = np.abs(self.positions[i] - self.positions[j])
        least_step = max(_LAYERED_GAP * self.spacing, _MIN_SHIFT * self.diagonal)
        axes = np.flatnonzero(steps > np.maximum(_CONSTANT_SHIFT * self.usual_steps, least_step))
        # Two lone solutions have no spread in any coordinate, so the largest group counts too.
        largest = np.flatnonzero(self.groups == np.bincount(self.groups).argmax())
        spreads = [
            np.ptp(self.positions[np.ix_(rows, axes)], axis=0) for rows in (*groups, largest)
        ]
        return bool((steps[axes] > _CONSTANT_SHIFT * np.max(spreads, axis=0)).any())

    def _counterparts(self, rows: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Matches each of `rows` with one of `others` that is near, and has a similar trade-off.

        Returns:
            The distance between each pair, and the distance that a design usually moves for their
            difference in trade-off.
        """
        apart = clustering.distances(self.positions[rows], self.positions[others])
        explained = self.speed * clustering.distances(
            self.trade_offs[rows], self.trade_offs[others]
        )
        pairs = np.arange(len(rows)), (apart + _MAX_SPEEDUP * explained).argmin(1)
        return apart[pairs], explained[pairs]

    def _lie_side_by_side(self, small: np.ndarray, large: np.ndarray, gap: float) -> bool:
        """Whether the gap runs along much of the small group, as between parallel surfaces.

        A hole in the sample of one subset is in one place, and the groups lead away from it.
        """
        apart, _ = clustering.nearest(self.positions[small], self.positions[large])
        return bool(len(small) >= _MIN_SIDE_SIZE and np.median(apart) < _SIDE_BY_SIDE * gap)

    def _are_layered(self, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether one group dominates nearly all of the other."""
        error = self.solutions.error
        difference = self.cost[first, None] - self.cost[second]
        bound = error[first, None] + error[second]
        first_behind, second_behind = (difference > bound).all(2), (difference < -bound).all(2)
        return bool(max(first_behind.any(1).mean(), second_behind.any(0).mean()) > 0.8)

    def are_modes(self) -> np.ndarray:
        """For each group, whether it is a mode, and not just strays.

        A large group is a mode. A small one must have its own label from the algorithm; or it must
        be on the front, and either far from the large ones or on a piece of the front of its own.
        One or two solutions on the rim never count. Noise makes labels unreliable, so with noise
        a labelled group must also have several solutions, and be well away from the large ones.
        """
        sizes = np.bincount(self.groups)
        members = [np.flatnonzero(self.groups == group) for group in range(len(sizes))]
        lag = np.array([np.median(self.lag[rows]) for rows in members])
        # The best groups show how much lag comes from a lack of convergence alone.
        in_best = lag[self.groups] <= np.quantile(lag[self.groups], 0.1)
        is_on_front = lag <= _MIN_LAG + 3 * np.quantile(self.lag[in_best], 0.75)
        largest = sizes[is_on_front].max()
        min_sizes = np.where(is_on_front, min(_MIN_SIZE, largest), _MIN_LAGGING_SIZE)
        is_large = sizes >= np.maximum(min_sizes, _MIN_SHARE * largest)
        spans = np.linalg.norm([np.ptp(self.trade_offs[rows], axis=0) for rows in members], axis=1)
        is_long = spans > _MIN_SPAN * spans[is_on_front].max()
        is_large |= is_long & (sizes >= _MIN_SIZE) & (lag <= _MIN_LAG)
        if sizes[~is_on_front & ~is_large].sum() > _MAX_LAGGING_STRAYS * sizes[~is_on_front].sum():
            is_large &= is_on_front

        in_large, subsets = is_large[self.groups], self.solutions.subsets
        to_large, _ = clustering.nearest(self.positions, self.positions[in_large])
        is_far = to_large > max(self.speed, 0 if self.has_front else 3 * self.spacing)
        has_own_piece = ~np.isin(self.pieces, self.pieces[in_large])
        has_own_label = ~np.isin(subsets, subsets[in_large])
        is_on_rim = self.has_front & (self.cost.min(1) < _RIM)
        is_mode = is_large.copy()
        for group in np.flatnonzero(~is_large):
            rows = members[group]
            is_several = len(rows) >= _MIN_SIZE
            is_reliable = is_several or not is_on_rim[rows].all()
            is_far_off = is_reliable and is_far[rows].all()
            stands_apart = is_far_off or (is_several and has_own_piece[rows].all())
            is_labelled_apart = bool(is_reliable and has_own_label[rows].all())
            if self.is_noisy and self.has_front:
                is_labelled_apart &= is_several and bool(to_large[rows].min() > 4 * self.spacing)
            is_mode[group] = is_labelled_apart or (is_on_front[group] and stands_apart)
        return is_mode


def _narrows_steadily(apart: np.ndarray, trade_offs: np.ndarray) -> bool:
    """Whether two groups draw steadily together, like the arms of one subset that folds back.

    `apart` has the distances between the two at each of the `trade_offs`.
    """
    if len(apart) < 3 or apart.min() >= _FOLD_NARROWING * np.median(apart):
        return False
    from_fold = np.linalg.norm(trade_offs - trade_offs[apart.argmin()], axis=1)
    # A single stray between parallel subsets also narrows the distance, but not steadily.
    return bool(from_fold.any() and np.corrcoef(apart, from_fold)[0, 1] > 0.7)


def are_mostly_alone(labels: np.ndarray) -> bool:
    """Whether there are many solutions, and most have a group to themselves."""
    return bool(len(labels) > _MAX_SINGLES and np.median(np.bincount(labels)[labels]) < 2)


def mode_labels(solutions: Solutions, resolution: float) -> np.ndarray:
    """Each solution's mode, from 0 up. Solutions with no structure among them are one mode.

    Args:
        solutions: The solutions to group.
        resolution: The distance within which two positions are the same one.
    """
    _, distinct = np.unique(np.hstack(solutions[:2]), axis=0, return_index=True)
    distinct.sort()
    rows = distinct[clustering.thinned(solutions.positions[distinct])]
    cost, error = solutions.cost[rows], solutions.error[rows]
    lag = fronts.lags(cost, error)
    if cost.shape[1] > 1:
        # With noise, nothing is surely better than a solution on the rim. So this test gives the
        # benefit of the doubt to the other solutions, by reversing the sign of the errors.
        possible_lag = fronts.lags(cost, -error) if error.any() else lag
        is_poor = possible_lag > _MIN_LAG + 2 * np.median(possible_lag)
        is_kept = ~is_poor | ((cost - 2 * error).min(1) >= _RIM)
        rows, lag = rows[is_kept], lag[is_kept]
    one_mode = np.zeros(len(solutions.cost), int)
    if len(rows) < 2:
        return one_mode

    linkage = _Linkage(solutions.take(rows), lag, resolution)
    linkage.join_all()
    linkage.add_shortcuts()
    linkage.join_all()
    if not solutions.is_labelled and are_mostly_alone(linkage.groups):
        return one_mode
    in_mode = linkage.are_modes()[linkage.groups]
    rows, groups = rows[in_mode], linkage.groups[in_mode]
    groups = branches.split(solutions.positions[rows], solutions.cost[rows], groups)

    # The others go to the nearest of these, which has the same label if any has.
    labels = np.full(len(one_mode), -1)
    labels[rows] = groups
    for subset in np.unique(solutions.subsets[labels < 0]):
        others = (labels < 0) & (solutions.subsets == subset)
        has_label = solutions.subsets[rows] == subset
        targets = rows[has_label] if has_label.any() else rows
        _, nearest = clustering.nearest(solutions.positions[others], solutions.positions[targets])
        labels[others] = labels[targets[nearest]]
    return np.unique(labels, return_inverse=True)[1]
