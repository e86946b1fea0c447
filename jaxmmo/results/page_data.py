"""Converts a result to the plain columns from which `plot.page` builds the interactive page."""

import json
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas
from numpy.typing import ArrayLike

from jaxmmo.plot import page
from jaxmmo.plot.page import Column
from jaxmmo.results import choosing, display_axes, fronts, tables
from jaxmmo.results.contrasts import feature_names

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


def _variable_columns(result: "Result") -> list[Column]:
    """Each variable's axis spans its bounds, one period, or all the options of a choice."""
    problem, x = result.problem, result.x[result.mask]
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
    starts = display_axes.axis_starts(result).tolist()
    for i in np.flatnonzero(problem.space.is_periodic).tolist() if problem.space else ():
        lower, upper = columns[i].low, columns[i].high
        columns[i] = columns[i]._replace(
            low=starts[i], high=upper + (starts[i] - lower), periodic=(lower, upper)
        )
    for i, choice in problem.space.choices() if problem.space else ():
        index = choice.index(np.asarray(x[:, i : i + 1], float)).tolist()
        labels = choice.labels
        options = _json_values(labels) if choice.is_numeric else list(map(str, labels))
        columns[i] = Column(
            columns[i].name, "variable", index, low=0, high=len(options) - 1, options=options
        )
    return columns


def _objective_columns(result: "Result") -> list[Column]:
    """Each objective's axis spans its scale, so tolerances mean what they do in `alternatives`."""
    problem, f = result.problem, result.f[result.mask]
    finite_f = f[np.isfinite(f).all(1)].astype(float)
    if not len(finite_f):
        finite_f = np.zeros((1, problem.n_obj))
    low = finite_f.min(0)
    high = low + fronts.objective_scales(finite_f, result._landscape_height())
    columns = [
        Column(name, "objective", _json_values(f[:, i]), low[i], high[i], maximize=maximize)
        for i, (name, maximize) in enumerate(zip(problem.objectives, problem.maximize, strict=True))
    ]
    if result.standard_error is None:
        return columns
    errors = result.standard_error[result.mask]
    margins = fronts.error_bounds(f, errors)
    return [
        column._replace(errors=_json_values(errors[:, i]), margins=_json_values(margins[:, i]))
        for i, column in enumerate(columns)
    ]


def _feature_columns(result: "Result", taken: list[str]) -> list[Column]:
    """The features under their names in the table, or else principal components, if any."""
    if (axes := display_axes.feature_axes(result)) is None:
        return []
    are_listed = result.features is not None and bool(feature_names(result.problem))
    values = result.features[result.mask] if are_listed else axes.values.astype(np.float32)
    return [
        Column(
            tables.unused_name(name, taken),
            "feature" if are_listed else "component",
            _json_values(values[:, i]),
            *axes.box[:, i].tolist(),
        )
        for i, name in enumerate(axes.names)
    ]


def page_of(result: "Result") -> page.Page:
    """The page of `Result.explore`. It pools the runs, and opens with the knee selected."""
    problem, modes = result.problem, result.modes()
    frames = [tables.answer_table(run, (), run.logs.item()) for run in result]
    table = pandas.concat(frames, ignore_index=True)
    x, f, violation = (values[result.mask] for values in (result.x, result.f, result.violation))

    # The modes are those of the pooled runs, and not each run's own as in `to_pandas`.
    mode_of_row = np.zeros(len(x), int)
    for i, mode in enumerate(modes):
        mode_of_row[mode.rows] = i
    seed_name, mode_name, local_name = table.columns[:3]
    table[mode_name] = mode_of_row
    table[local_name] = np.array([mode.local for mode in modes], bool)[mode_of_row]

    plotted = _variable_columns(result) + _objective_columns(result)
    plotted += _feature_columns(result, [column.name for column in plotted])
    with_axis = {column.name: column for column in plotted if column.role != "component"}
    columns = [
        with_axis.get(name) or Column(str(name), "other", _json_values(table[name]))
        for name in table.columns
        if name != seed_name or result.seeds.size > 1
    ]
    columns += [column for column in plotted if column.role == "component"]
    positions = result._positions()
    summaries = [
        page.ModeSummary(
            mode.size, mode.local, mode.sure, choosing.distinctness_threshold(positions[mode.rows])
        )
        for mode in modes
    ]
    knee_row = None
    if np.isfinite(f).all(1).any():
        with warnings.catch_warnings(action="ignore"):  # The page marks infeasible rows itself.
            knee = result.choose(tolerance=0)
        knee_row = int(((x == knee.x).all(1) & (f == knee.f).all(1)).argmax())
    title = f"{problem.name}, by {result.settings['algorithm']['name']}"
    feasible = (violation <= 0).tolist()
    has_features = result.features is not None
    return page.build(
        title, columns, summaries, mode_of_row.tolist(), feasible, positions, has_features, knee_row
    )
