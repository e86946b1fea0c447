"""Reads the `grid` of a sweep: which configurations there are, and how the table labels them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.base.module import Module
from jaxmmo.experiments.configurations import UNSET, Configuration, SweptParameter, current_value
from jaxmmo.problems import Problem
from jaxmmo.runner import resources

Grid = Mapping[str, Any] | Sequence[Configuration]
"""The values of each parameter, of which every combination is run; or a list of configurations."""


def _coordinate_labels(values: Sequence[Any]) -> list[Any]:
    """A parameter's values as numbers or text, so that the table can be saved as NetCDF."""
    if all(isinstance(v, int | float | np.number) and not isinstance(v, bool) for v in values):
        return np.asarray(values).tolist()
    if all(np.ndim(v) == 0 and np.asarray(v).dtype.kind in "fiu" for v in values):
        return [np.asarray(v).item() for v in values]
    return [
        f"function {i}" if callable(v) and not isinstance(v, Module) else str(v)
        for i, v in enumerate(values)
    ]


def parse_grid(
    grid: Grid, problem: Problem, algorithm: Algorithm
) -> tuple[dict[str, SweptParameter], list[str], dict[str, Any]]:
    """The swept parameters by name, and the dimensions and coordinates of the table."""
    if isinstance(grid, Mapping):
        value_lists = {}
        for name, given in grid.items():
            value_lists[name] = (
                list(given) if np.iterable(given) and not isinstance(given, str) else []
            )
            if not value_lists[name]:
                raise InputError(f"grid[{name!r}] must be a list of values; got {given!r}")
        shape = [len(values) for values in value_lists.values()]
        checks.whole_number("the number of configurations", math.prod(shape), 1, resources.MAX_RUNS)
        indices = np.indices(shape).reshape(len(shape), math.prod(shape))
        parameters = {
            name: SweptParameter(value_lists[name], indices[i])
            for i, name in enumerate(value_lists)
        }
        return (
            parameters,
            list(value_lists),
            {name: _coordinate_labels(values) for name, values in value_lists.items()},
        )
    configurations = list(grid) if np.iterable(grid) else []
    if not configurations or not all(
        isinstance(configuration, Mapping) for configuration in configurations
    ):
        raise InputError(
            "grid must be like {'epsilon': [0, 0.1]} or [{'epsilon': 0}, {'slots': 2}]"
        )
    parameters, coords = {}, dict[str, Any](config=list(range(len(configurations))))
    for name in {key: None for configuration in configurations for key in configuration}:
        values = [configuration.get(name, UNSET) for configuration in configurations]
        default = current_value(problem, algorithm, name)
        # Configurations that have the same object get the same index, so they can share a batch.
        index_of = {id(value): i for i, value in enumerate(values)}
        parameters[name] = SweptParameter(
            values, np.array([index_of[id(value)] for value in values])
        )
        coords[name] = "config", _coordinate_labels([default if v is UNSET else v for v in values])
    return parameters, ["config"], coords
