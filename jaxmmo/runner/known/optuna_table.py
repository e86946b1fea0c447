"""Optuna's `study.trials_dataframe()`, or its CSV file, as a table of known points."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

from jaxmmo.base import spreadsheets
from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem

VALUES = r"values?(_.+)?"
"""The objectives: `value`, `values_0`, or after `set_metric_names` such as `values_cost`."""
CONSTRAINTS = r"system_attrs_constraints(:.+)?"
"""A list of all the constraints, or one named constraint. Each is met when it is at most 0."""
_STATES = "COMPLETE", "PRUNED", "FAIL", "RUNNING", "WAITING"


def headings(problem: Problem) -> list[str]:
    """The columns by which such a table is recognised: one for each variable, and `state`."""
    return [*(f"params_{name}" for name in problem.variables), "state"]


def with_plain_headings(table: Any) -> Any:
    """With `multi_index=True` each heading is a pair, which is joined as Optuna otherwise does."""
    if getattr(table.columns, "nlevels", 1) == 1:
        return table
    return table.set_axis(["_".join(filter(None, map(str, c))) for c in table.columns], axis=1)


def is_trials_table(table: Any, problem: Problem) -> bool:
    names = list(map(str, table.columns))
    is_ours = all(spreadsheets.find(name, names) for name in problem.variables)
    return not is_ours and any(name.lower().startswith("params_") for name in names)


def converted(table: Any, problem: Problem, source: str) -> Any:
    """The complete trials, under our own headings. A pruned trial's value is only provisional."""
    import pandas

    from jaxmmo.results.tables import apart

    names = list(map(str, table.columns))
    if missing := [name for name in headings(problem) if not spreadsheets.find(name, names)]:
        raise InputError(f"{source} looks like Optuna's trials, but has no column {missing[0]!r}")
    *variables, state = (table.iloc[:, spreadsheets.find(n, names)[0]] for n in headings(problem))
    complete = _is_complete(state, source)
    columns = dict(zip(problem.variables, variables, strict=True))
    columns |= {k: table[v] for k, v in _objectives(names, problem, source).items()}
    limits = [table[name].map(_listed) for name in names if re.fullmatch(CONSTRAINTS, name, re.I)]
    each = [cells.str[i] for cells in limits for i in range(max(map(len, cells), default=0))]
    columns |= {apart(f"g{i}", columns): cells for i, cells in enumerate(each, 1)}
    columns |= {name: table[name] for name in names if name.lower().startswith("user_attrs_")}
    return pandas.DataFrame({name: cells[complete] for name, cells in columns.items()})


def _is_complete(column: Any, source: str) -> list[bool]:
    states = [str(getattr(cell, "name", cell)).upper().rpartition(".")[2] for cell in column]
    for place, cell, state in zip(column.index, column, states, strict=True):
        if state not in _STATES:
            where = place if isinstance(place, str) else f"row {place}"
            raise InputError(f"{source}, {where}: the state {cell!r} is not one of Optuna's")
    if states and "COMPLETE" not in states:
        warnings.warn(f"{source} has no complete trial, so no point is known", stacklevel=2)
    return [state == "COMPLETE" for state in states]


def _objectives(names: Sequence[str], problem: Problem, source: str) -> dict[str, str]:
    """Each objective's column. Optuna sorts named ones by name, so their order says nothing."""
    columns = [name for name in names if re.fullmatch(VALUES, name, re.I)]
    numbered = [f"values_{i}" for i in range(problem.n_obj)]
    named = [f"values_{name}" for name in problem.objectives]
    for wanted in (named, numbered, columns * (problem.n_obj == 1)):
        found = [columns[i] for name in wanted for i in spreadsheets.find(name, columns)]
        if len(found) == len(columns) == problem.n_obj:
            return dict(zip(problem.objectives, found, strict=True))
    raise InputError(
        f"{source} has the objectives {', '.join(columns) or 'missing'}, and the problem has "
        f"{', '.join(problem.objectives)}: their number and any names must match"
    )


def _listed(cell: Any) -> list[Any]:
    """A cell's constraint values. In a CSV file a list is text, such as "(0.5, -1.0)"."""
    if isinstance(cell, str):
        return re.findall(r"(?<![\w.])[-+]?(?:\d+\.?\d*(?:[eE][-+]?\d+)?|inf|nan)", cell) or [cell]
    return list(cell) if hasattr(cell, "__len__") else [cell]
