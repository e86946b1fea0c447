"""Answers and logs as DataFrames, with the user's own names and values.

The variables and objectives always keep their names. Any other column gives way to them, by adding
underscores to its own name.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas

from jaxmmo.problems import Problem
from jaxmmo.problems.options import option_number
from jaxmmo.results.contrasts import feature_names
from jaxmmo.results.log import EVALUATED, SKIPPED, SOURCES, Log
from jaxmmo.results.modes import Mode

if TYPE_CHECKING:
    from jaxmmo.results.result import Result

Columns = dict[str, Any]
"""A table under construction: an array or a list for each column, by name."""
LIBRARY_COLUMNS = "seed", "mode", "local", "violation", "time", "seconds", "error", "source"
"""The columns that the library adds to the user's, apart from the numbered constraints."""
SAMPLES = "samples"
"""The column that says of how many evaluations a noisy problem's objectives are the mean."""
_NOT_FINITE = "an output is missing, NaN or infinite"
"""The `error` of an evaluation that failed without a message of its own."""


def unused_name(name: str, taken: Collection[str]) -> str:
    """`name`, followed by as many underscores as it needs to differ from all the `taken` names."""
    return unused_name(f"{name}_", taken) if name in taken else name


def error_names(problem: Problem) -> list[str]:
    """The column of each objective's standard error."""
    return [f"{name}_se" for name in problem.objectives]


def _append_columns(table: Columns, columns: Mapping[str, Any]) -> None:
    for name, values in columns.items():
        table[unused_name(name, table)] = values


def _to_frame(leading: Columns, table: Columns) -> pandas.DataFrame:
    """A DataFrame of the `leading` columns and then the table's, which keep their names."""
    renamed = {unused_name(name, table): values for name, values in leading.items()}
    return pandas.DataFrame(renamed | table)


def _design_columns(problem: Problem, x: np.ndarray, f: np.ndarray) -> Columns:
    """The variables and objectives. Integers and the options of a choice have their own types."""
    variables = [
        column.round().astype(int) if is_integer else column
        for is_integer, column in zip(problem.integer, x.T, strict=True)
    ]
    for i, choice in problem.space.choices() if problem.space else ():
        variables[i] = choice.value(np.asarray(x[:, i : i + 1], float))
    return dict(zip((*problem.variables, *problem.objectives), (*variables, *f.T), strict=True))


def _rows_to_columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """A column for each name that occurs in any row, with None where a row lacks it."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def _has_constraints(log: Log) -> bool:
    return bool(log.column("g").size or log.column("h").size or log.has_violations)


def answer_table(run: "Result", modes: Sequence[Mode], log: Log | None) -> pandas.DataFrame:
    """One run's part of `Result.to_pandas`. A black box's extras are looked up in its log."""
    x = run.x[run.mask]
    mode_of_row, is_local = np.zeros(len(x), int), np.zeros(len(x), bool)
    for i, mode in enumerate(modes):
        mode_of_row[mode.rows], is_local[mode.rows] = i, mode.local
    leading = {"seed": run.seeds, "mode": mode_of_row, "local": is_local}
    if run.problem.n_con or (log and _has_constraints(log)):
        leading["violation"] = run.violation[run.mask]
    extras = _rows_to_columns(log.extras_at(x)) if log and log.extras else {}
    for name, values in run.extras.items():
        extras[name] = values[run.mask] if values.ndim == 1 else values[run.mask].tolist()
    table = _design_columns(run.problem, x, run.f[run.mask])
    if run.standard_error is not None:
        errors = dict(zip(error_names(run.problem), run.standard_error[run.mask].T, strict=True))
        _append_columns(table, errors | {SAMPLES: run.samples[run.mask]})
    if run.features is not None and (names := feature_names(run.problem)):
        _append_columns(table, dict(zip(names, run.features[run.mask].T, strict=True)))
    _append_columns(table, extras)
    return _to_frame(leading, table)


def log_table(log: Log, problem: Problem, seed: int, free: bool) -> pandas.DataFrame:
    """One run's part of `Result.log`. With `free`, it includes the known and skipped points."""
    source = log.column("source")
    rows = np.flatnonzero(free | (source == EVALUATED))
    outputs, source = log.outputs(rows), source[rows]
    table = _design_columns(problem, log.column("x")[rows], outputs.f)

    constraints = {f"g{i}": values for i, values in enumerate(outputs.g.T, 1)}
    constraints |= {f"h{i}": values for i, values in enumerate(outputs.h.T, 1)}
    if _has_constraints(log):
        constraints["violation"] = outputs.violation
    _append_columns(table, constraints)

    if outputs.extras:
        extras = _rows_to_columns([outputs.extras.get(i, {}) for i in range(len(rows))])
        reserved = *LIBRARY_COLUMNS, *feature_names(problem)
        _append_columns(table, {unused_name(k, reserved): values for k, values in extras.items()})

    # A skipped point has no objectives, and that is not an error.
    has_valid_f = np.isfinite(outputs.f).all(-1) | (source == SKIPPED)
    succeeded = np.isfinite(outputs.violation) & has_valid_f
    errors = np.where(succeeded, np.array(None), np.array(_NOT_FINITE, object))
    errors[list(outputs.errors)] = list(outputs.errors.values())
    trailing = {name: log.column(name)[rows] for name in ("time", "seconds")} | {"error": errors}
    if free:
        trailing["source"] = np.array(SOURCES)[source]
    _append_columns(table, trailing)
    return _to_frame({"seed": np.full(len(rows), seed)}, table)


def with_option_labels(table: pandas.DataFrame, problem: Problem) -> pandas.DataFrame:
    """Replaces each option that is a Python object by its label, which a CSV file can hold.

    `known=` reads such a label back as the option.
    """
    for i, choice in problem.space.choices() if problem.space else ():
        if choice.holds_objects:
            name = problem.variables[i]
            labels = dict(zip(choice.numbers, choice.labels, strict=True))
            cells = [labels[option_number(choice, option)] for option in table[name]]
            table = table.assign(**{name: pandas.Series(cells, table.index, object)})
    return table
