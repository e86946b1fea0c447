"""The ranges of a mode's variables, and the short texts that print modes and designs."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxmmo.problems import Problem
from jaxmmo.problems.variables import Permutation

_MAX_LISTED = 4
"""An array with more entries than this is printed as a whole, and not entry by entry."""
_MAX_WHOLE_NUMBERS, _MAX_REALS = 20, 6
"""How many entries of such an array are printed."""


def _shortest_arc(values: np.ndarray, period: float) -> tuple[float, float]:
    """The start and the end of the shortest arc that covers the values: all but the widest gap."""
    ascending = np.sort(values).astype(float)
    gaps_before = np.diff(ascending, prepend=ascending[-1] - period)
    start = gaps_before.argmax()
    return float(ascending[start]), float(ascending[start - 1])


def variable_ranges(x: np.ndarray, problem: Problem) -> dict[str, tuple[Any, Any]]:
    """The ends of the range of each variable in `x`. See `Mode.ranges`."""
    ends = list(zip(x.min(0).astype(float).tolist(), x.max(0).astype(float).tolist(), strict=True))
    if space := problem.space:
        for i in np.flatnonzero(space.is_periodic).tolist():
            ends[i] = _shortest_arc(x[:, i], space.upper[i] - space.lower[i])
        for i, choice in space.choices():
            index = choice.index(x[:, i : i + 1])
            ends[i] = choice.options[index.min()], choice.options[index.max()]
    return dict(zip(problem.variables, ends, strict=True))


def _value_text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(getattr(value, "__name__", value))


def _array_text(values: np.ndarray) -> str:
    is_whole = (values == values.round()).all()
    limit = _MAX_WHOLE_NUMBERS if is_whole else _MAX_REALS
    entries = " ".join(f"{value:.{15 if is_whole else 4}g}" for value in values[:limit])
    return f"[{entries}]" if len(values) <= limit else f"[{entries} ...] ({len(values)} values)"


def _printed_parts(problem: Problem) -> Iterator[tuple[str, slice | None]]:
    """The name of each variable, or the name and the columns of an array that is printed whole."""
    if not problem.space:
        yield from ((name, None) for name in problem.variables)
        return
    for name, variable, columns, _ in problem.space.slots:
        if isinstance(variable, Permutation) or variable.n_columns > _MAX_LISTED:
            yield name, columns
        else:
            yield from ((entry, None) for entry in problem.variables[columns])


def _joined(texts: list[str], limit: int) -> str:
    return ", ".join(texts[:limit] + ["..."] * (len(texts) > limit))


def mode_text(ranges: dict[str, tuple[Any, Any]], central: np.ndarray, problem: Problem) -> str:
    """The first few ranges. A permutation or a large array shows the `central` design instead."""
    options: list[str] = []  # These come first, because they tell modes apart most clearly.
    others: list[str] = []
    for name, columns in _printed_parts(problem):
        if columns:
            others.append(f"{name} around {_array_text(central[columns])}")
            continue
        start, end = map(_value_text, ranges[name])
        text = f"{name} {start}" if start == end else f"{name} {start} to {end}"
        (others if isinstance(ranges[name][0], float) else options).append(text)
    return _joined(options + others, 4)


def design_text(x: np.ndarray, problem: Problem) -> str:
    """The values of the first few variables of one design, whatever the form of its space."""
    values = {name: value for name, (value, _) in variable_ranges(x[None], problem).items()}
    for name, is_integer in zip(problem.variables, problem.integer, strict=True):
        if is_integer and isinstance(values[name], float) and values[name].is_integer():
            values[name] = int(values[name])
    texts = [
        f"{name} = {_array_text(x[columns]) if columns else _value_text(values[name])}"
        for name, columns in _printed_parts(problem)
    ]
    return _joined(texts, 6)
