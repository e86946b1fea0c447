"""Evaluated points in a DataFrame or a CSV file, read by the names of their columns."""

import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxmmo.base import spreadsheets
from jaxmmo.base.errors import InputError
from jaxmmo.base.outcome import plain
from jaxmmo.problems import Problem, black_box, evaluation
from jaxmmo.problems.black_box import Outputs
from jaxmmo.problems.options import number_of
from jaxmmo.runner.known import optuna_table

_CONSTRAINT_COLUMNS = r"[gh]\d+_*|violation_*"


def from_file(path: Path, problem: Problem) -> Any:
    """A CSV file as a DataFrame, whose index gives each row's line for messages."""
    import pandas

    lines = spreadsheets.read_lines(path)
    needed, numbers = [*problem.variables, *problem.objectives], _CONSTRAINT_COLUMNS
    choices = problem.space.choices() if problem.space else ()
    texts = [i for i, choice in choices if not choice.is_numeric]
    trials = optuna_table.headings(problem)
    if any(trials[0].casefold() in line.casefold() for line in lines[:200]):
        needed, numbers, texts = trials, optuna_table.VALUES, [*texts, -1]
    columns, rows = spreadsheets.read(path, lines, needed, [needed[i] for i in texts], numbers)
    return pandas.DataFrame(columns, [f"line {line}" for line in rows], dtype=object)


def _column(table: Any, name: str, source: str) -> Any:
    found = spreadsheets.find(name, list(map(str, table.columns)))
    if len(found) != 1:
        raise InputError(
            f"{source} has {len(found) or 'no'} columns named {name!r}; its columns are "
            f"{', '.join(map(str, table.columns))}"
        )
    return table.iloc[:, found[0]]


def _floats(column: Any, source: str, blanks: bool = True) -> np.ndarray:
    import pandas

    values = pandas.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if (wrong := np.isnan(values) & ~(blanks & column.isna().to_numpy())).any():
        place, cell = column.index[wrong.argmax()], column.iloc[wrong.argmax()]
        found = "empty" if column.isna().iloc[wrong.argmax()] else f"{cell!r}, not a number"
        where = place if isinstance(place, str) else f"row {place}"
        raise InputError(f"{source}, {where}: {column.name} is {found}")
    return values


def points(table: Any, problem: Problem, source: str = "the table") -> np.ndarray:
    """A table's variables as `x`. An option that the problem lacks is NaN."""
    choices, columns = dict(problem.space.choices() if problem.space else ()), []
    for i, name in enumerate(problem.variables):
        column = _column(table, name, source)
        if i not in choices:
            columns.append(_floats(column, source, blanks=False))
            continue
        cells = column.tolist()
        keys = [cell if isinstance(cell, str | int | float) else id(cell) for cell in cells]
        numbers = {
            k: number_of(choices[i], v) for k, v in dict(zip(keys, cells, strict=True)).items()
        }
        columns.append(np.array([numbers[key] for key in keys], float))
    return np.stack(columns, -1)


def read(table: Any, problem: Problem, source: str) -> tuple[np.ndarray, Outputs, bool]:
    """The points, their outputs, and whether the table gives their total violation."""
    from jaxmmo.results import tables

    table = optuna_table.with_plain_headings(table)
    if optuna_table.is_trials_table(table, problem):
        table = optuna_table.converted(table, problem, source)
    own = (*problem.variables, *problem.objectives)
    x, taken = points(table, problem, source), [_column(table, name, source).name for name in own]
    rest = table.drop(columns=taken)

    def ours(name: str) -> Any:
        found = spreadsheets.find(tables.apart(name, own), list(map(str, rest.columns)))
        return rest.pop(rest.columns[found[0]]) if len(found) == 1 else None

    def numbered(letter: str) -> np.ndarray:
        found = (ours(f"{letter}{i}") for i in itertools.count(1))
        columns = [_floats(c, source) for c in itertools.takewhile(lambda c: c is not None, found)]
        return np.array(columns).reshape(len(columns), len(x)).T

    f = np.stack([_floats(_column(table, name, source), source) for name in problem.objectives], -1)
    g, h, rest_of_ours = numbered("g"), numbered("h"), {name: ours(name) for name in tables.OURS}
    total, violation = (
        rest_of_ours["violation"],
        black_box.violation(g, h, evaluation.equality_tolerance(problem)),
    )
    if total is not None:
        violation = _with_total(violation, _floats(total, source), g, h)
    elif g.size or h.size or problem.n_con:
        _refuse_gaps(rest, source)
    texts = rest_of_ours["error"]
    errors = (
        {} if texts is None else {i: v for i, v in enumerate(texts) if isinstance(v, str) and v}
    )
    rest = rest.loc[:, [bool(str(c).strip()) and not str(c).startswith("Unnamed") for c in rest]]
    records = rest.astype(object).where(rest.notna(), None).to_dict("records")
    extras = {i: plain(record) for i, record in enumerate(records) if record}
    return x, Outputs(f, g, h, violation, extras, errors), total is not None


def _with_total(summed: np.ndarray, total: np.ndarray, g: np.ndarray, h: np.ndarray) -> np.ndarray:
    """A total that is more than the listed constraints explain stands for unlisted ones."""
    if not (g.size or h.size):
        return total
    unlisted = total - np.abs(h).sum(-1)  # The total may be from a run with another tolerance.
    return np.where(np.isnan(summed), total, np.fmax(summed, unlisted))


def _refuse_gaps(rest: Any, source: str) -> None:
    """A constraint's column that is left over, such as g3 without g2, must not be ignored."""
    for name in map(str, rest.columns):
        if found := re.fullmatch(r"([gh])\d+", name.strip(), re.IGNORECASE):
            letter = found[1].lower()
            raise InputError(
                f"{source} has a column {name}, but its constraints are not numbered {letter}1, "
                f"{letter}2, ... without a gap. Add the missing ones or their total as a column "
                f"violation, or rename {name} if it is not a constraint."
            )
