"""Converts Optuna's `study.trials_dataframe()`, or its CSV file, to a table of known points."""

import re
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jaxmmo.base import spreadsheets
from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem

if TYPE_CHECKING:
    import pandas

VALUES = r"values?(_.+)?"
"""Matches objective columns: `value`, `values_0`, or `values_cost` after `set_metric_names`."""
CONSTRAINTS = r"system_attrs_constraints(:.+)?"
"""Matches a column with a list of all the constraints, or with one named constraint. Each is
satisfied when it is at most 0."""
_STATES = "COMPLETE", "PRUNED", "FAIL", "RUNNING", "WAITING"


def headings(problem: Problem) -> list[str]:
    """The columns by which such a table is recognised: one for each variable, and `state`."""
    return [*(f"params_{name}" for name in problem.variables), "state"]


def with_plain_headings(table: "pandas.DataFrame") -> "pandas.DataFrame":
    """Joins the pairs of headings that `multi_index=True` gives, as Optuna does by default."""
    if getattr(table.columns, "nlevels", 1) == 1:
        return table
    return table.set_axis(["_".join(filter(None, map(str, c))) for c in table.columns], axis=1)


def is_trials_table(table: "pandas.DataFrame", problem: Problem) -> bool:
    """Whether a table has Optuna's `params_` columns, and lacks a column for some variable."""
    names = list(map(str, table.columns))
    has_plain_names = all(spreadsheets.find_columns(name, names) for name in problem.variables)
    return not has_plain_names and any(name.lower().startswith("params_") for name in names)


def converted(table: "pandas.DataFrame", problem: Problem, source: str) -> "pandas.DataFrame":
    """The complete trials, with the column names that `known_tables.read` expects.

    Pruned trials are left out, because their values are only provisional.
    """
    import pandas

    from jaxmmo.results.tables import unused_name

    names = list(map(str, table.columns))
    if missing := [
        name for name in headings(problem) if not spreadsheets.find_columns(name, names)
    ]:
        raise InputError(f"{source} looks like Optuna's trials, but has no column {missing[0]!r}")
    *variables, state = (
        table.iloc[:, spreadsheets.find_columns(n, names)[0]] for n in headings(problem)
    )
    complete = _is_complete(state, source)
    columns = dict(zip(problem.variables, variables, strict=True))
    columns |= {k: table[v] for k, v in _objective_columns(names, problem, source).items()}
    constraints = []
    for name in names:
        if re.fullmatch(CONSTRAINTS, name, re.I):
            lists = table[name].map(_constraint_values)
            constraints += [lists.str[i] for i in range(max(map(len, lists), default=0))]
    columns |= {unused_name(f"g{i}", columns): cells for i, cells in enumerate(constraints, 1)}
    columns |= {name: table[name] for name in names if name.lower().startswith("user_attrs_")}
    return pandas.DataFrame({name: cells[complete] for name, cells in columns.items()})


def _is_complete(column: "pandas.Series", source: str) -> list[bool]:
    """For each trial, whether its state is COMPLETE. A state may be text or Optuna's enum."""
    states = [str(getattr(cell, "name", cell)).upper().rpartition(".")[2] for cell in column]
    for label, cell, state in zip(column.index, column, states, strict=True):
        if state not in _STATES:
            where = label if isinstance(label, str) else f"row {label}"
            raise InputError(f"{source}, {where}: the state {cell!r} is not one of Optuna's")
    if states and "COMPLETE" not in states:
        warnings.warn(f"{source} has no complete trial, so no point is known", stacklevel=2)
    return [state == "COMPLETE" for state in states]


def _objective_columns(names: Sequence[str], problem: Problem, source: str) -> dict[str, str]:
    """The name of each objective's column, matched by name or else by number.

    Optuna sorts named objectives alphabetically, so the order of the columns cannot be used.
    """
    columns = [name for name in names if re.fullmatch(VALUES, name, re.I)]
    numbered = [f"values_{i}" for i in range(problem.n_obj)]
    named = [f"values_{name}" for name in problem.objectives]
    any_single = columns if problem.n_obj == 1 else []
    for wanted in (named, numbered, any_single):
        matches = [columns[i] for name in wanted for i in spreadsheets.find_columns(name, columns)]
        if len(matches) == len(columns) == problem.n_obj:
            return dict(zip(problem.objectives, matches, strict=True))
    raise InputError(
        f"{source} has the objectives {', '.join(columns) or 'missing'}, and the problem has "
        f"{', '.join(problem.objectives)}: their number and any names must match"
    )


def _constraint_values(cell: Any) -> list[Any]:
    """A cell's constraint values. In a CSV file a list is text, such as "(0.5, -1.0)"."""
    if isinstance(cell, str):
        return re.findall(r"(?<![\w.])[-+]?(?:\d+\.?\d*(?:[eE][-+]?\d+)?|inf|nan)", cell) or [cell]
    return list(cell) if hasattr(cell, "__len__") else [cell]
