"""Converts a result to the plain columns from which `plot.page` builds the interactive page."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmmo.plot import page
from jaxmmo.plot.page import Column
from jaxmmo.problems import Problem
from jaxmmo.results import choosing
from jaxmmo.results.modes import objective_scales

if TYPE_CHECKING:
    from jaxmmo.results.result import Result

_MAX_EXACT_INTEGER = 2**53
"""JavaScript may round integers from this size up, so a column that has one is sent as text."""


def _json_values(column: ArrayLike) -> list[Any]:
    """A column as values that JSON can hold. NaN and infinities become None."""
    values = np.asarray(column)
    if values.dtype.kind == "f":
        # Going through text keeps a float32's 0.1 from becoming 0.10000000149011612.
        doubles = values.astype(str).astype(float) if values.itemsize < 8 else values
        return np.where(np.isfinite(doubles), doubles, np.array(None)).tolist()
    is_integer = values.dtype.kind in "biu"
    if is_integer and np.abs(values.astype(float)).max(initial=0) < _MAX_EXACT_INTEGER:
        return values.tolist()
    return [_json_value(value) for value in values]


def _json_value(value: object) -> float | str | None:
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    if isinstance(value, list | dict):
        return json.dumps(value, default=str)
    return None if value is None else str(value)


def _variable_columns(problem: Problem, x: np.ndarray) -> list[Column]:
    """Each variable's axis spans its bounds, or all the options of a choice."""
    is_log = problem.space.is_log if problem.space else np.zeros(problem.n_var, bool)
    columns = [
        Column(
            name,
            "variable",
            _json_values(x[:, i]),
            low=float(problem.lower[i]),
            high=float(problem.upper[i]),
            log=bool(is_log[i]),
            whole=problem.integer[i],
        )
        for i, name in enumerate(problem.variables)
    ]
    for i, choice in problem.space.choices() if problem.space else ():
        index = choice.index(np.asarray(x[:, i : i + 1], float)).tolist()
        labels = choice.labels
        options = _json_values(labels) if choice.is_numeric else list(map(str, labels))
        columns[i] = Column(
            columns[i].name, "variable", index, low=0, high=len(options) - 1, options=options
        )
    return columns


def _objective_columns(problem: Problem, f: np.ndarray, landscape_height: float) -> list[Column]:
    """Each objective's axis spans its scale, so tolerances mean what they do in `alternatives`."""
    finite_f = f[np.isfinite(f).all(1)].astype(float)
    if not len(finite_f):
        finite_f = np.zeros((1, problem.n_obj))
    low = finite_f.min(0)
    high = low + objective_scales(finite_f, landscape_height)
    return [
        Column(name, "objective", _json_values(f[:, i]), low[i], high[i], maximize=maximize)
        for i, (name, maximize) in enumerate(zip(problem.objectives, problem.maximize, strict=True))
    ]


def page_of(result: "Result") -> page.Page:
    """The page of `Result.explore`. It pools the runs, and opens with the knee selected."""
    problem, modes, table = result.problem, result.modes(), result.to_pandas()
    x, f, violation = (values[result.mask] for values in (result.x, result.f, result.violation))

    # The table numbers the modes of each run separately. The page uses those of the pooled runs.
    mode_of_row = np.zeros(len(x), int)
    for i, mode in enumerate(modes):
        mode_of_row[mode.rows] = i
    seed_name, mode_name, local_name = table.columns[:3]
    table[mode_name] = mode_of_row
    table[local_name] = np.array([mode.local for mode in modes], bool)[mode_of_row]

    variables = _variable_columns(problem, x)
    objectives = _objective_columns(problem, f, result._landscape_height())
    with_axis = {column.name: column for column in (*variables, *objectives)}
    columns = [
        with_axis.get(name) or Column(str(name), "other", _json_values(table[name]))
        for name in table.columns
        if name != seed_name or result.seeds.size > 1
    ]
    summaries = [
        page.ModeSummary(
            mode.local, mode.sure, choosing.distinctness_threshold(problem.encoding.unit(mode.x))
        )
        for mode in modes
    ]
    knee_row = None
    if np.isfinite(f).all(1).any():
        knee = choosing.choose(
            modes, violation, weights=None, near=None, tolerance=0, problem=problem
        )
        knee_row = int((x == knee.x).all(1).argmax())
    title = f"{problem.name}, by {result.settings['algorithm']['name']}"
    feasible = (violation <= 0).tolist()
    return page.build(title, columns, summaries, mode_of_row.tolist(), feasible, knee_row)
