"""The ranges of a mode's variables, and the short texts that print modes and designs."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxmmo.problems import Problem
from jaxmmo.results.contrasts import DesignTable, shortest_arc

_MAX_LISTED = 4
"""With more variables than this, a mode is printed by only some, and an array as a whole."""
_MIN_SEPARATING, _MAX_SEPARATING = 3, 8
"""How many variables are printed to set a mode apart, if as many differ."""
_MAX_VALUES, _MAX_DIFFERENCES = 6, 3
"""The most values that are printed of a chosen design, and of an alternative to it."""
_MAX_WHOLE_NUMBERS, _MAX_REALS, _MAX_BITS = 20, 3, 12
"""How many entries of an array are printed, and how many bits are named."""


def variable_ranges(x: np.ndarray, problem: Problem) -> dict[str, tuple[Any, Any]]:
    """The ends of the range of each variable in `x`. See `Mode.ranges`."""
    ends = list(zip(x.min(0).astype(float).tolist(), x.max(0).astype(float).tolist(), strict=True))
    if space := problem.space:
        for i in np.flatnonzero(space.is_periodic).tolist():
            ends[i] = shortest_arc(x[:, i], space.upper[i] - space.lower[i])
        for i, choice in space.choices():
            index = choice.index(x[:, i : i + 1])
            ends[i] = choice.options[index.min()], choice.options[index.max()]
    return dict(zip(problem.variables, ends, strict=True))


def counted(count: int, noun: str) -> str:
    """A count and its noun, such as "1 mode" or "2 modes"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _number_text(value: float, span: float) -> str:
    """Four to nine digits: more if the value is large compared with the `span` of its column."""
    if float(value).is_integer() and abs(value) < 1e7:
        return str(int(value))
    ratio = abs(value) / span if span > 0 and np.isfinite(value) else 0
    shared_digits = int(np.log10(max(ratio, 1)))  # All of the column's values start with these.
    return f"{value:.{np.clip(3 + shared_digits, 4, 9)}g}"


def _range_text(start: str, end: str) -> str:
    return start if start == end else f"{start} to {end}"


def _array_text(values: np.ndarray) -> str:
    is_whole = (values == values.round()).all()
    limit = _MAX_WHOLE_NUMBERS if is_whole else _MAX_REALS
    entries = " ".join(f"{value:.{15 if is_whole else 4}g}" for value in values[:limit])
    return f"[{entries}]" if len(values) <= limit else f"[{entries} ...] ({len(values)} values)"


def _joined(texts: Sequence[str], limit: int) -> str:
    more = [f"and {len(texts) - limit} more"] if len(texts) > limit else []
    return ", ".join([*texts[:limit], *more])


@dataclasses.dataclass(frozen=True, eq=False)
class Describer:
    """Writes the texts of one answer's modes and designs. A row is a position in `x[mask]`.

    Attributes:
        table: The variables and features.
        objectives: The names of the objectives.
        f: Their values.
        standard_error: That of each entry of `f`, or None.
        labels: The mode of each row.
    """

    table: DesignTable
    objectives: Sequence[str]
    f: np.ndarray
    standard_error: np.ndarray | None
    labels: np.ndarray

    def _objective_text(self, value: float, i: int) -> str:
        """A value of objective i, with enough digits to tell the answer's values apart."""
        finite = self.f[np.isfinite(self.f[:, i]), i]
        # With one objective, the values tie but for rounding, so their span says nothing.
        has_span = len(self.objectives) > 1 and len(finite)
        return _number_text(value, float(np.ptp(finite)) if has_span else 0)

    def _value_text(self, value: float, column: int) -> str:
        if column in self.table.options:
            return self.table.options[column][int(value)]
        return _number_text(value, self.table.spans[column])

    def _column_text(self, rows: np.ndarray | list[int], column: int) -> str:
        """A column's name, and the value, the range or the options that it has in some rows."""
        table, values = self.table, self.table.values[rows, column]
        if table.is_nominal[column]:
            texts = [self._value_text(value, column) for value in np.unique(values)]
            text = " or ".join(texts) if len(texts) <= 3 else f"one of {_joined(texts, 3)}"
        else:
            ends = values.min(), values.max()
            if table.is_periodic[column]:
                ends = shortest_arc(values, table.spans[column])
            text = _range_text(*(self._value_text(end, column) for end in ends))
        return f"{table.names[column]} = {text}"

    def _bits_text(self, columns: Iterable[int]) -> str:
        return _joined([self.table.names[column] for column in columns], _MAX_BITS)

    def _bits_summary(self, rows: np.ndarray | list[int]) -> str:
        """How many bits are 1 in some rows, and the names of those that are 1 in most of them."""
        bits = np.flatnonzero(self.table.is_bit)
        values = self.table.values[rows][:, bits]
        count = _range_text(f"{values.sum(1).min():.0f}", f"{values.sum(1).max():.0f}")
        text = f"{count} of {len(bits)} bits {'is' if count == '1' else 'are'} 1"
        if not len(usual := bits[values.mean(0) > 0.5]):
            return text
        return f"{text}{', most often' if len(rows) > 1 else ':'} {self._bits_text(usual)}"

    def _parts(self, rows: np.ndarray | list[int], central: int) -> list[str]:
        """A text for each variable of some rows. A large array shows the `central` row instead.

        Many bits share one text, at the end.
        """
        table, word = self.table, "around" if len(rows) > 1 else "="
        is_left, parts = ~table.is_feature, {}
        if table.is_bit.sum() > _MAX_LISTED:
            parts[len(table.names)] = self._bits_summary(rows)
            is_left &= ~table.is_bit
        large = [(name, span) for name, span in table.arrays if is_left[span].sum() > _MAX_LISTED]
        for name, columns in table.permutations + large:
            parts[columns.start] = f"{name} {word} {_array_text(table.values[central, columns])}"
            is_left[columns] = False
        columns_left = np.flatnonzero(is_left).tolist()
        parts |= {column: self._column_text(rows, column) for column in columns_left}
        return [parts[column] for column in sorted(parts)]

    def objective_ranges(self, rows: np.ndarray) -> str:
        """The range of each objective in some rows."""
        texts = []
        for i, (name, values) in enumerate(zip(self.objectives, self.f[rows].T, strict=True)):
            ends = (self._objective_text(end, i) for end in (values.min(), values.max()))
            texts.append(f"{name} = {_range_text(*ends)}")
        return _joined(texts, _MAX_VALUES)

    def mode_variables(self, rows: np.ndarray, central: int) -> str:
        """All of a mode's variables if they are few, and otherwise those that set it apart.

        If the problem has named features, those are what sets a mode apart.
        """
        table = self.table
        has_features, are_few = table.is_feature.any(), (~table.is_feature).sum() <= _MAX_LISTED
        is_only_mode = len(rows) == len(self.labels)
        if is_only_mode or (are_few and not has_features):
            return _joined(self._parts(rows, central), _MAX_LISTED)
        if are_few:
            variables = ", ".join(self._parts(rows, central))
            return f"{variables}; {self._set_apart(rows, central, table.is_feature)}"
        # A short permutation is printed whole, so its positions are not listed again.
        texts, is_candidate = [], table.is_feature.copy() if has_features else ~table.is_feature
        for name, columns in table.permutations:
            if len(order := table.values[central, columns]) <= _MAX_WHOLE_NUMBERS:
                texts.append(f"{name} {'around' if len(rows) > 1 else '='} {_array_text(order)}")
                is_candidate[columns] = False
        if is_candidate.any():
            texts.append(self._set_apart(rows, central, is_candidate))
        return "; ".join(texts)

    def _set_apart(self, rows: np.ndarray, central: int, is_candidate: np.ndarray) -> str:
        columns = self.table.separating_columns(
            self.labels, central, np.flatnonzero(is_candidate), _MIN_SEPARATING, _MAX_SEPARATING
        )
        return "set apart by " + ", ".join(self._column_text(rows, column) for column in columns)

    def objective_values(self, row: int) -> str:
        """One design's objectives, with their standard errors if they have any."""
        texts = []
        for i, name in enumerate(self.objectives):
            texts.append(f"{name} = {self._objective_text(self.f[row, i], i)}")
            if self.standard_error is not None:
                error = self.standard_error[row, i]
                texts[-1] += f" ± {error:.2g}" if np.isfinite(error) else " ± ?"
        return ", ".join(texts)

    def design(self, row: int) -> str:
        """One design's first few variables, whatever the form of its space, and its features."""
        features = [
            self._column_text([row], i) for i in np.flatnonzero(self.table.is_feature).tolist()
        ]
        texts = self._parts([row], row), features
        return "; ".join(_joined(some, _MAX_VALUES) for some in texts if some)

    def differences(self, row: int, chosen: int) -> str:
        """How one design differs from the chosen one. Only the largest differences are listed."""
        table = self.table
        own, theirs = table.values[row], table.values[chosen]
        columns, texts = table.differing_columns(chosen, row), []
        for name, items in table.permutations:
            if moved := int((own[items] != theirs[items]).sum()):
                is_reversed = (own[items] == theirs[items][::-1]).all()
                how = "in reverse" if is_reversed else f"{moved} positions differ"
                texts.append(f"{name} = {_array_text(own[items])} ({how})")
                columns = [column for column in columns if not items.start <= column < items.stop]
        for value in (1, 0):
            if bits := [
                column for column in columns if table.is_bit[column] and own[column] == value
            ]:
                texts.append(f"{self._bits_text(bits)} set to {value}")
        columns = [column for column in columns if not table.is_bit[column]]
        texts += [
            f"{self._column_text([row], i)} (not {self._value_text(theirs[i], i)})"
            for i in sorted(columns[:_MAX_DIFFERENCES], key=lambda i: (not table.is_feature[i], i))
        ]
        if len(columns) > _MAX_DIFFERENCES:
            texts.append(counted(len(columns) - _MAX_DIFFERENCES, "smaller difference"))
        return "; ".join(texts)
