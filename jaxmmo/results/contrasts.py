"""Finds the variables and features that set one mode apart, or in which two designs differ."""

import dataclasses

import numpy as np

from jaxmmo.problems import Problem

_SAME_VALUE = 0.02
"""Real values that differ by less than this share of their range count as the same."""
_FEW_SOLUTIONS = 0.05
"""A column is not worth listing if it rules out less than this share of one other mode."""
MAX_NAMED_FEATURES = 20
"""A longer vector of features, such as a trajectory, is neither printed nor put in a table."""


def feature_names(problem: Problem) -> list[str]:
    """The name of each feature. There are none if the features are too many to list."""
    count = 0 if problem.feature_scale is None else len(problem.feature_scale.lowest)
    return [f"feature{i + 1}" for i in range(count if count <= MAX_NAMED_FEATURES else 0)]


def shortest_arc(values: np.ndarray, period: float) -> tuple[float, float]:
    """The start and the end of the shortest arc that covers the values: all but the widest gap."""
    ascending = np.sort(values).astype(float)
    gaps_before = np.diff(ascending, prepend=ascending[-1] - period)
    start = gaps_before.argmax()
    return float(ascending[start]), float(ascending[start - 1])


@dataclasses.dataclass(frozen=True, eq=False)
class DesignTable:
    """The designs of an answer, with a column for each variable and then each named feature.

    It holds only arrays and strings, so a `Mode` that refers to it can be pickled.

    Attributes:
        names: The name of each column.
        values: A row for each design. A choice is the position of its option.
        unit: The same, with each column's range scaled to a length of 1, on its own scale.
        spans: The length of each column's range.
        is_whole, is_periodic, is_bit, is_feature: The kind of each column.
        is_nominal: Whether a column's values are only equal or unequal, as options and items are.
        options: For the column of each choice, the labels of its options.
        arrays: The name and the columns of each array of variables, other than the permutations.
        permutations: The name and the columns of each permutation.
    """

    names: list[str]
    values: np.ndarray
    unit: np.ndarray
    spans: np.ndarray
    is_whole: np.ndarray
    is_periodic: np.ndarray
    is_bit: np.ndarray
    is_feature: np.ndarray
    is_nominal: np.ndarray
    options: dict[int, list[str]]
    arrays: list[tuple[str, slice]]
    permutations: list[tuple[str, slice]]

    @classmethod
    def of(cls, problem: Problem, x: np.ndarray, features: np.ndarray | None) -> "DesignTable":
        space, names = problem.space, feature_names(problem) if features is not None else []
        values, spans = np.array(x, float), np.array(problem.upper - problem.lower, float)
        unit = values / np.where(spans > 0, spans, 1)
        is_nominal, options = np.zeros(problem.n_var, bool), {}
        arrays, permutations = [], []
        if space:
            log_spans = np.log(space.upper[space.is_log] / space.lower[space.is_log])
            unit[:, space.is_log] = np.log(values[:, space.is_log]) / np.maximum(log_spans, 1e-300)
            for i, choice in space.choices():
                values[:, i] = unit[:, i] = choice.index(values[:, i : i + 1])
                is_nominal[i], options[i] = True, list(map(str, choice.labels))
            permuted = [columns for columns, _ in space.permutations()]
            for name, variable, columns, _ in space.slots:
                if columns in permuted:
                    permutations.append((name, columns))
                    is_nominal[columns] = True
                elif variable.shape:
                    arrays.append((name, columns))
        if features is not None and names:
            span = float(problem.feature_scale.span)
            values = np.hstack([values, features])
            unit = np.hstack([unit, features / span])
            spans = np.append(spans, [span] * len(names))

        def padded(of_variables: np.ndarray) -> np.ndarray:
            return np.append(of_variables, np.zeros(len(names), bool))

        is_whole = np.array(problem.integer, bool)
        return cls(
            names=[*problem.variables, *names],
            values=values,
            unit=unit,
            spans=spans,
            is_whole=padded(is_whole),
            is_periodic=padded(space.is_periodic if space else np.zeros_like(is_whole)),
            is_bit=padded(is_whole & ~is_nominal & (problem.lower == 0) & (problem.upper == 1)),
            is_feature=np.arange(len(spans)) >= problem.n_var,
            is_nominal=padded(is_nominal),
            options=options,
            arrays=arrays,
            permutations=permutations,
        )

    @property
    def _margins(self) -> np.ndarray:
        return np.where(self.is_whole | self.is_nominal, 0, _SAME_VALUE)

    def _gaps(self, rows: np.ndarray | int, row: int) -> np.ndarray:
        """How far some rows are from one row, in each column, as a share of its range."""
        gaps = np.nan_to_num(np.abs(self.unit[rows] - self.unit[row]))
        gaps = np.where(self.is_periodic, np.minimum(gaps, 1 - gaps), gaps)
        return np.where(self.is_nominal, gaps > 0, gaps)

    def differing_columns(self, row: int, other: int) -> list[int]:
        """The columns in which two designs differ: the features first, and then by how much.

        If they differ clearly in none, it gives the one column in which they differ most.
        """
        gaps = self._gaps(other, row)
        differs = gaps > self._margins
        differs[gaps.argmax()] |= gaps.any()
        order = np.lexsort((-gaps, ~self.is_feature))
        return order[differs[order]].tolist()

    def _are_outside(self, inside: np.ndarray, others: np.ndarray) -> np.ndarray:
        """For each of the `others` and each column, whether it is outside the range of `inside`."""
        own, other, margins = self.unit[inside], self.unit[others], self._margins
        is_outside = (other < own.min(0) - margins) | (other > own.max(0) + margins)
        for i in np.flatnonzero(self.is_nominal):
            is_outside[:, i] = ~np.isin(other[:, i], own[:, i])
        for i in np.flatnonzero(self.is_periodic):
            start, end = shortest_arc(own[:, i], 1)
            beyond_start = (other[:, i] - start + margins[i]) % 1
            is_outside[:, i] = beyond_start > (end - start) % 1 + 2 * margins[i]
        return is_outside

    def separating_columns(
        self, labels: np.ndarray, central: int, candidates: np.ndarray, least: int, most: int
    ) -> list[int]:
        """The columns whose ranges best tell the mode of the row `central` from the other modes.

        This is a greedy set cover. Each step takes the column whose range in this mode rules out
        the most solutions of other modes that no earlier column has ruled out.

        Args:
            labels: The mode of each row.
            central: The mode's representative.
            candidates: The columns that may be taken.
            least: If fewer columns are enough, the next best are added, up to this number.
            most: The most columns to take.
        """
        is_inside = labels == labels[central]
        others = np.flatnonzero(~is_inside)
        weights = 1 / np.bincount(labels)[labels[others]]  # Every other mode counts alike.
        is_outside = self._are_outside(np.flatnonzero(is_inside), others)[:, candidates]
        distance = np.average(self._gaps(others, central)[:, candidates], axis=0, weights=weights)
        ruled_out, tie_break = weights @ is_outside, 1e-3 * distance
        taken: list[int] = []
        while len(taken) < most and (gain := weights @ is_outside).max() > _FEW_SOLUTIONS:
            taken.append(int((gain + tie_break).argmax()))
            weights = weights * ~is_outside[:, taken[-1]]
        # If the ranges overlap in every column, the distances alone choose.
        is_useful = (ruled_out > _FEW_SOLUTIONS) | (not taken)
        ranked = np.argsort(-(ruled_out + tie_break), kind="stable")
        further = [i for i in ranked[is_useful[ranked]][: 2 * least].tolist() if i not in taken]
        return sorted(candidates[taken + further[: max(least - len(taken), 0)]].tolist())
