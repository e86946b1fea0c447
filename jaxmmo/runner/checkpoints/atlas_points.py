"""Finds the evaluated points in a stored memory of Atlas, of any revision and any batch size."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxmmo.operators.population import Population
from jaxmmo.problems import Problem

# The names under which revisions 3, 2 and 1 store their points.
_POPULATIONS = (
    *(".archives.convergence.population", ".archives.minima.found"),
    *(".vanguard.population", ".explorer.climbers.at"),
    *(".least_violating", ".climbers.at"),
)
_IN_UNIT_BOX = ".explorer.minima.found"
_MINIMA = ".archives.minima.found", _IN_UNIT_BOX
_TRANSPOSED = ".archives.diversity", ".explorer.chart", ".chart"
"""These have the solutions on their last axis, and a mask in place of the violation."""


def _stored_sets(memory: Mapping[str, Any], problem: Problem) -> Iterator[tuple[Any, ...]]:
    lower, upper = problem.encoding.axes[:2]
    for name in (*_POPULATIONS, _IN_UNIT_BOX):
        if f"{name}.x" in memory:
            x, f, violation = (memory[f"{name}.{field}"] for field in Population._fields)
            x = lower + x * (upper - lower) if name == _IN_UNIT_BOX else x
            x, f, violation = np.atleast_2d(x), np.atleast_2d(f), np.atleast_1d(violation)
            yield x[:, : len(lower)], f, violation, np.full(len(x), name in _MINIMA)
    for name in _TRANSPOSED:
        if f"{name}.x" in memory:
            x, f, used = (memory[f"{name}.{field}"] for field in ("x", "f", "used"))
            if f"{name}.layers.current" in memory:
                x, f, used = (_all_layers(memory, name, field) for field in ("x", "f", "used"))
            yield x.T[:, : len(lower)], f.T, np.where(used, 0, np.inf), np.zeros_like(used)


def _all_layers(memory: Mapping[str, Any], archive: str, field: str) -> np.ndarray:
    """One array of a diversity archive with several layers, as `DiversityState.whole` has it."""
    layers = np.array(memory[f"{archive}.layers.rows[{field!r}]"])
    layers[memory[f"{archive}.layers.current"]] = memory[f"{archive}.{field}"]
    return np.concatenate(layers, -1)


def stored_points(memory: Mapping[str, Any], problem: Problem) -> tuple[np.ndarray, ...]:
    """The variables, objectives and violation of each point, and whether it is a known minimum.

    The result is empty if the memory is not Atlas's.
    """
    return tuple(map(np.concatenate, zip(*_stored_sets(memory, problem), strict=True)))


def stored_typical_value(memory: Mapping[str, Any]) -> float:
    """The typical value of a single objective, or -∞ if the memory has none."""
    return next((float(v) for k, v in memory.items() if k.endswith(".minima.typical")), -np.inf)
