"""Answers and logs as DataFrames, in the user's own names and values."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas

from jaxmmo.problems import Problem
from jaxmmo.problems.options import number_of
from jaxmmo.results.log import EVALUATED, NOT_FINITE, SKIPPED, SOURCES, Log
from jaxmmo.results.modes import Mode

Columns = dict[str, Any]
OURS = "seed", "mode", "local", "violation", "time", "seconds", "error", "source"


def apart(name: str, taken: Collection[str]) -> str:
    """The name of a column of ours, kept clear of the user's."""
    return apart(f"{name}_", taken) if name in taken else name


def _beside(table: Columns, more: Mapping[str, Any]) -> Columns:
    for name, values in more.items():
        table[apart(name, table)] = values
    return table


def _own(problem: Problem, x: np.ndarray, f: np.ndarray) -> Columns:
    columns = [
        v.round().astype(int) if whole else v for whole, v in zip(problem.integer, x.T, strict=True)
    ]
    for i, choice in problem.space.choices() if problem.space else ():
        columns[i] = choice.value(np.asarray(x[:, i : i + 1], float))
    return dict(zip((*problem.variables, *problem.objectives), (*columns, *f.T), strict=True))


def _by_name(rows: Sequence[Mapping[str, Any]]) -> Columns:
    return {
        name: [row.get(name) for row in rows] for name in {k: None for row in rows for k in row}
    }


def _first(ours: Columns, table: Columns) -> pandas.DataFrame:
    return pandas.DataFrame({apart(name, table): values for name, values in ours.items()} | table)


def of_answer(run: Any, modes: Sequence[Mode], log: Log | None) -> pandas.DataFrame:
    x = run.x[run.mask]
    mode, local = np.zeros(len(x), int), np.zeros(len(x), bool)
    for i, found in enumerate(modes):
        mode[found.rows], local[found.rows] = i, found.local
    ours = {"seed": run.seeds, "mode": mode, "local": local}
    if run.problem.n_con or (log and _has_limits(log)):
        ours["violation"] = run.violation[run.mask]
    extras = _by_name(log.extras_at(x)) if log and log.extras else {}
    for name, values in run.extras.items():
        extras[name] = values[run.mask] if values.ndim == 1 else values[run.mask].tolist()
    return _first(ours, _beside(_own(run.problem, x, run.f[run.mask]), extras))


def _has_limits(log: Log) -> bool:
    return bool(log.column("g").size or log.column("h").size or log.has_violations)


def of_log(log: Log, problem: Problem, seed: int, free: bool) -> pandas.DataFrame:
    source = log.column("source")
    rows = np.flatnonzero(free | (source == EVALUATED))
    outputs, source = log.outputs(rows), source[rows]
    ours = {f"{k}{i + 1}": v for k in "gh" for i, v in enumerate(getattr(outputs, k).T)}
    if _has_limits(log):
        ours["violation"] = outputs.violation
    sound = np.isfinite(outputs.violation) & (np.isfinite(outputs.f).all(-1) | (source == SKIPPED))
    errors = np.where(sound, np.array(None), np.array(NOT_FINITE, object))
    errors[list(outputs.errors)] = list(outputs.errors.values())
    last = {name: log.column(name)[rows] for name in ("time", "seconds")} | {"error": errors}
    last |= {"source": np.array(SOURCES)[source]} if free else {}
    table = _beside(_own(problem, log.column("x")[rows], outputs.f), ours)
    extras = _by_name(
        [outputs.extras.get(i, {}) for i in range(len(rows))] if outputs.extras else []
    )
    clear = {apart(name, OURS): values for name, values in extras.items()}
    return _first({"seed": np.full(len(rows), seed)}, _beside(_beside(table, clear), last))


def with_labels(table: pandas.DataFrame, problem: Problem) -> pandas.DataFrame:
    """For a file: each option that is an object is replaced by its label, which reads back."""
    for i, choice in problem.space.choices() if problem.space else ():
        if choice.holds_objects:
            name, labels = (
                problem.variables[i],
                dict(zip(choice.numbers, choice.labels, strict=True)),
            )
            cells = [labels[number_of(choice, option)] for option in table[name]]
            table = table.assign(**{name: pandas.Series(cells, table.index, object)})
    return table
