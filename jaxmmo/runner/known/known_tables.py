"""Reads evaluated points from a DataFrame or a CSV file, by the names of its columns.

Wherever a function takes a `source`, that is the name of the table in error messages.
"""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxmmo.base import spreadsheets
from jaxmmo.base.errors import InputError
from jaxmmo.base.outcome import to_json_value
from jaxmmo.problems import Problem, black_box_outputs, evaluation
from jaxmmo.problems.black_box_outputs import Outputs
from jaxmmo.problems.options import option_number
from jaxmmo.results.contrasts import feature_names
from jaxmmo.runner.known import optuna_table

if TYPE_CHECKING:
    import pandas

_CONSTRAINT_COLUMNS = r"[gh]\d+_*|violation_*"
"""Matches the names of constraint columns, with any underscores that avoid a user's name."""


def from_file(path: Path, problem: Problem, with_objectives: bool = True) -> "pandas.DataFrame":
    """Reads a CSV file as a DataFrame, whose index gives each row's line for error messages."""
    import pandas

    lines = spreadsheets.read_lines(path)
    needed = [*problem.variables, *(problem.objectives if with_objectives else ())]
    numbers = _CONSTRAINT_COLUMNS
    choices = problem.space.choices() if problem.space else ()
    text_indices = [i for i, choice in choices if not choice.is_numeric]
    optuna_headings = optuna_table.headings(problem)
    if any(optuna_headings[0].casefold() in line.casefold() for line in lines[:200]):
        needed, numbers = optuna_headings, optuna_table.VALUES
        text_indices.append(-1)  # The last heading is `state`.
    texts = [needed[i] for i in text_indices]
    columns, line_numbers = spreadsheets.read(path, lines, needed, texts, numbers)
    return pandas.DataFrame(columns, [f"line {line}" for line in line_numbers], dtype=object)


def _column(table: "pandas.DataFrame", name: str, source: str) -> "pandas.Series":
    """The column that matches a name. It raises `InputError` unless there is exactly one."""
    matches = spreadsheets.find_columns(name, list(map(str, table.columns)))
    if len(matches) != 1:
        raise InputError(
            f"{source} has {len(matches) or 'no'} columns named {name!r}; its columns are "
            f"{', '.join(map(str, table.columns))}"
        )
    return table.iloc[:, matches[0]]


def _floats(column: "pandas.Series", source: str, allow_blanks: bool = True) -> np.ndarray:
    """A column as floats, with NaN for blanks. Any other cell that is not a number is an error."""
    import pandas

    values = pandas.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    is_blank = column.isna().to_numpy()
    invalid = np.isnan(values) & ~(allow_blanks & is_blank)
    if invalid.any():
        row = invalid.argmax()
        label, cell = column.index[row], column.iloc[row]
        fault = "empty" if is_blank[row] else f"{cell!r}, not a number"
        where = label if isinstance(label, str) else f"row {label}"
        raise InputError(f"{source}, {where}: {column.name} is {fault}")
    return values


def points(table: "pandas.DataFrame", problem: Problem, source: str = "the table") -> np.ndarray:
    """The variables of a table as an array, with a row for each point.

    An option of a `Choice` is given by its number, and an unknown option is NaN.
    """
    choices, columns = dict(problem.space.choices() if problem.space else ()), []
    for i, name in enumerate(problem.variables):
        column = _column(table, name, source)
        if i not in choices:
            columns.append(_floats(column, source, allow_blanks=False))
            continue
        cells = column.tolist()
        # Each distinct cell is looked up once. Objects may not be hashable, so they go by their id.
        keys = [cell if isinstance(cell, str | int | float) else id(cell) for cell in cells]
        numbers = {
            k: option_number(choices[i], v) for k, v in dict(zip(keys, cells, strict=True)).items()
        }
        columns.append(np.array([numbers[key] for key in keys], float))
    return np.stack(columns, -1)


def read(
    table: "pandas.DataFrame", problem: Problem, source: str
) -> tuple[np.ndarray, Outputs, np.ndarray, bool]:
    """Reads a table of evaluated points.

    Returns:
        The points, their outputs, the number of evaluations of which each row is the mean, and
        whether the table has a column of total violations.
    """
    from jaxmmo.results import tables

    table = optuna_table.with_plain_headings(table)
    if optuna_table.is_trials_table(table, problem):
        table = optuna_table.converted(table, problem, source)
    user_names = (*problem.variables, *problem.objectives)
    x = points(table, problem, source)
    user_columns = [_column(table, name, source).name for name in user_names]
    rest = table.drop(columns=user_columns)

    def pop_column(name: str) -> "pandas.Series | None":
        """Removes one of the columns that jaxmmo itself writes from `rest`, and returns it."""
        matches = spreadsheets.find_columns(
            tables.unused_name(name, user_names), list(map(str, rest.columns))
        )
        return rest.pop(rest.columns[matches[0]]) if len(matches) == 1 else None

    def pop_numbered(letter: str) -> np.ndarray:
        """Removes the columns such as g1, g2, ... up to the first gap, and returns their values."""
        columns: list[np.ndarray] = []
        while (column := pop_column(f"{letter}{len(columns) + 1}")) is not None:
            columns.append(_floats(column, source))
        return np.array(columns).reshape(len(columns), len(x)).T

    f = np.stack([_floats(_column(table, name, source), source) for name in problem.objectives], -1)
    g, h = pop_numbered("g"), pop_numbered("h")
    reserved = {name: pop_column(name) for name in tables.LIBRARY_COLUMNS}

    # Without the standard errors beside it, a column `samples` is an extra output of the user's.
    samples, headings = np.ones(len(x)), list(map(str, rest.columns))
    error_names = [tables.unused_name(k, user_names) for k in tables.error_names(problem)]
    if all(spreadsheets.find_columns(name, headings) for name in error_names):
        if (counts := pop_column(tables.SAMPLES)) is not None:
            samples = np.nan_to_num(_floats(counts, source), posinf=1).clip(1)
        if counts is not None or problem.noisy:
            for name in error_names:
                pop_column(name)
    for name in feature_names(problem):  # The run computes the features again.
        pop_column(name)

    total = reserved["violation"]
    violation = black_box_outputs.total_violation(g, h, evaluation.equality_tolerance(problem))
    if total is not None:
        violation = _combined_violation(violation, _floats(total, source), g, h)
    elif g.size or h.size or problem.n_con:
        _refuse_leftover_constraints(rest, source)

    messages = () if reserved["error"] is None else reserved["error"]
    errors = {i: text for i, text in enumerate(messages) if isinstance(text, str) and text}

    # The columns that remain are extra outputs, except for those with no name, such as an index.
    rest = rest.loc[:, [bool(str(c).strip()) and not str(c).startswith("Unnamed") for c in rest]]
    records = rest.astype(object).where(rest.notna(), None).to_dict("records")
    extras = {i: to_json_value(record) for i, record in enumerate(records) if record}
    return x, Outputs(f, g, h, violation, extras, errors), samples, total is not None


def _combined_violation(
    summed: np.ndarray, total: np.ndarray, g: np.ndarray, h: np.ndarray
) -> np.ndarray:
    """Combines the violation that is `summed` from `g` and `h` with the table's own `total`.

    If the total is more than the listed constraints can explain, the excess is taken to come from
    constraints that are not listed.
    """
    if not (g.size or h.size):
        return total
    unlisted = total - np.abs(h).sum(-1)  # The total may be from a run with another tolerance.
    return np.where(np.isnan(summed), total, np.fmax(summed, unlisted))


def _refuse_leftover_constraints(rest: "pandas.DataFrame", source: str) -> None:
    """Raises `InputError` for a constraint column that was not read, such as g3 without g2."""
    for name in map(str, rest.columns):
        if match := re.fullmatch(r"([gh])\d+", name.strip(), re.IGNORECASE):
            letter = match[1].lower()
            raise InputError(
                f"{source} has a column {name}, but its constraints are not numbered {letter}1, "
                f"{letter}2, ... without a gap. Add the missing ones or their total as a column "
                f"violation, or rename {name} if it is not a constraint."
            )
