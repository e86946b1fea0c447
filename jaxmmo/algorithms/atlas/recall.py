"""The evaluated points in a stored memory of any revision or width, without any features."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxmmo.operators.population import Population
from jaxmmo.problems import Problem

_POPULATIONS = ".vanguard.population", ".least_violating", ".explorer.climbers.at", ".climbers.at"
_CHARTS = ".explorer.chart", ".chart"
_MINIMA = ".explorer.minima.found"


def _parts(memory: Mapping[str, Any], problem: Problem) -> Iterator[tuple[Any, ...]]:
    lower, upper = problem.encoding.axes[:2]
    for name in (*_POPULATIONS, _MINIMA):
        if f"{name}.x" in memory:
            x, f, violation = (memory[f"{name}.{field}"] for field in Population._fields)
            x = lower + x * (upper - lower) if name == _MINIMA else x
            yield np.atleast_2d(x)[:, : len(lower)], np.atleast_2d(f), np.atleast_1d(violation)
    for name in _CHARTS:
        if f"{name}.x" in memory:
            x, f, used = (memory[f"{name}.{field}"] for field in ("x", "f", "used"))
            yield x.T[:, : len(lower)], f.T, np.where(used, 0, np.inf)


def recalled(memory: Mapping[str, Any], problem: Problem) -> Population | None:
    parts = list(_parts(memory, problem))
    return Population._make(map(np.concatenate, zip(*parts, strict=True))) if parts else None
