"""A result in the plain columns that the page is made from."""

import json
from typing import Any

import numpy as np

from jaxmmo.plot import page
from jaxmmo.plot.page import Column
from jaxmmo.problems import Problem
from jaxmmo.results import choosing
from jaxmmo.results.modes import scale


def _plain(values: Any) -> list[Any]:
    """What JSON can hold. A float32 keeps only the digits that it has."""
    values = np.asarray(values)
    if values.dtype.kind == "f":
        exact = values.astype(str).astype(float) if values.itemsize < 8 else values
        return np.where(np.isfinite(exact), exact, np.array(None)).tolist()
    if values.dtype.kind in "biu" and np.abs(values.astype(float)).max(initial=0) < 2**53:
        return values.tolist()
    return [_cell(value) for value in values]


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    if isinstance(value, list | dict):
        return json.dumps(value, default=str)
    return None if value is None else str(value)


def _variables(problem: Problem, x: np.ndarray) -> list[Column]:
    logged = problem.space.logged if problem.space else np.zeros(problem.n_var, bool)
    columns = [
        Column(name, "variable", _plain(x[:, i]), float(low), float(high), bool(logged[i]), whole)
        for i, (name, low, high, whole) in enumerate(
            zip(problem.variables, problem.lower, problem.upper, problem.integer, strict=True)
        )
    ]
    for i, choice in problem.space.choices() if problem.space else ():
        index = choice.index(np.asarray(x[:, i : i + 1], float)).tolist()
        options = _plain(choice.labels) if choice.is_numeric else list(map(str, choice.labels))
        columns[i] = Column(
            columns[i].name, "variable", index, 0, len(options) - 1, options=options
        )
    return columns


def _objectives(problem: Problem, f: np.ndarray, height: float) -> list[Column]:
    known = f[np.isfinite(f).all(1)].astype(float)
    known = known if len(known) else np.zeros((1, problem.n_obj))
    low, span = known.min(0), scale(known, height)
    return [
        Column(name, "objective", _plain(f[:, i]), low[i], low[i] + span[i], maximize=up)
        for i, (name, up) in enumerate(zip(problem.objectives, problem.maximize, strict=True))
    ]


def page_of(result: Any) -> page.Page:
    """All the runs together, opened on the knee."""
    problem, modes, table = result.problem, result.modes(), result.to_pandas()
    x, f, violation = (values[result.mask] for values in (result.x, result.f, result.violation))
    own = {
        column.name: column
        for column in (*_variables(problem, x), *_objectives(problem, f, result._height()))
    }
    mode = np.zeros(len(x), int)
    for i, found in enumerate(modes):
        mode[found.rows] = i
    seed, number, local = table.columns[:3]
    table[number], table[local] = mode, np.array([found.local for found in modes], bool)[mode]
    columns = [
        own.get(name) or Column(str(name), "other", _plain(table[name]))
        for name in table.columns
        if name != seed or result.seeds.size > 1
    ]
    groups = [
        page.Group(m.local, m.sure, choosing.apart(problem.encoding.unit(m.x))) for m in modes
    ]
    first = None
    if np.isfinite(f).all(1).any():
        first = int(
            (x == choosing.choose(modes, violation, None, None, 0, problem).x).all(1).argmax()
        )
    title = f"{problem.name}, by {result.settings['algorithm']['name']}"
    return page.build(title, columns, groups, mode.tolist(), (violation <= 0).tolist(), first)
