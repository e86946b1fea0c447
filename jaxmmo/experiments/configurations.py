"""From a sweep's parameters to batches. A number's values are one array, however many they are."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmmo import problems
from jaxmmo.algorithms import Algorithm
from jaxmmo.base import checks
from jaxmmo.base.module import Module, has_user_code
from jaxmmo.problems import Problem, arguments
from jaxmmo.runner.batch import Batch

Configuration = Mapping[str, Any]
UNSET = object()


class Column(NamedTuple):
    """One parameter: its values, and which of them each configuration has."""

    values: Any
    chosen: np.ndarray


def _paths(problem: Problem, algorithm: Algorithm) -> dict[str, tuple[str, str]]:
    """Each name that can be swept, with its owner. A short name goes to the algorithm first."""
    recipe = problem.reference.recipe if problem.reference else None
    data = problem.data if isinstance(problem.data, dict) else {}
    owned = {"problem": list(recipe[1] if recipe else data)}
    owned |= {k: list(vars(v)) for k, v in vars(algorithm).items() if isinstance(v, Module)}
    paths: dict[str, tuple[str, str]] = {}
    for owner, names in owned.items():
        paths |= {key: (owner, name) for name in names for key in (name, f"{owner}.{name}")}
    return paths | {name: ("", name) for name in vars(algorithm) if not name.startswith("_")}


def configure(
    problem: Problem, algorithm: Algorithm, configuration: Configuration
) -> tuple[Problem, Algorithm]:
    paths = _paths(problem, algorithm)
    checks.keywords("parameter to sweep", configuration, paths)
    changes: dict[str, dict[str, Any]] = {"": {}}
    for key, value in configuration.items():
        owner, name = paths[key]
        changes.setdefault(owner, {})[name] = value
    if new := changes.pop("problem", None):
        if problem.reference and problem.reference.recipe:
            name, given = problem.reference.recipe
            problem = problems.get(name, **{**given, **new})
        else:
            problem = problem.replace(data={**problem.data, **new})
    own = changes.pop("")
    parts = {owner: getattr(algorithm, owner).replace(**new) for owner, new in changes.items()}
    return problem, algorithm.replace(**own, **parts)


def _numbers(problem: Problem, algorithm: Algorithm, name: str, values: Any) -> np.ndarray | None:
    """The values as one array, if they only set a leaf of the user's data or of our algorithm."""
    owner, field = _paths(problem, algorithm)[name]
    if owner == "problem":
        if problem.reference or not hasattr(problem.data[field], "shape"):
            return None
    else:
        holder = getattr(algorithm, owner) if owner else algorithm
        fixed = {f.name for f in dataclasses.fields(holder) if f.metadata.get("static")}  # type: ignore[arg-type]
        if field in fixed or has_user_code(algorithm):
            return None
    try:
        array = np.asarray(values)
    except ValueError:
        return None
    if array.dtype.kind not in "fiu":
        return None
    if owner == "problem":
        return arguments.arrays(array)
    if array.ndim > 1:
        return None
    for end in (array.min(), array.max()):  # Our own checks are all of ranges.
        configure(problem, algorithm, {name: end})
    return array.astype(float)


def _position(tree: tuple[Algorithm, Problem], name: str) -> int:
    """Which leaf of the tree a parameter is."""
    (algorithm, problem), mark = tree, object()
    owner, field = _paths(problem, algorithm)[name]
    if owner == "problem":
        problem = problem.unchecked(data={**problem.data, field: mark})
    else:
        new = (
            {owner: getattr(algorithm, owner).unchecked(**{field: mark})}
            if owner
            else {field: mark}
        )
        algorithm = algorithm.unchecked(**new)
    return [leaf is mark for leaf in jax.tree.leaves((algorithm, problem))].index(True)


def batches(
    problem: Problem, algorithm: Algorithm, columns: Mapping[str, Column], count: int, seeds: Any
) -> Iterator[tuple[np.ndarray, Batch]]:
    """A batch for each setting of the parameters that are not plain numbers, with its rows."""
    checks.keywords("parameter to sweep", columns, _paths(problem, algorithm))
    found = {name: _numbers(problem, algorithm, name, c.values) for name, c in columns.items()}
    numbers = {name: values for name, values in found.items() if values is not None}
    others = [column.chosen for name, column in columns.items() if name not in numbers]
    setting = np.unique(others or [np.zeros(count)], axis=1, return_inverse=True)[1].ravel()
    for rows in np.split(np.argsort(setting, stable=True), np.cumsum(np.bincount(setting))[:-1]):
        first = {
            name: numbers.get(name, c.values)[c.chosen[rows[0]]] for name, c in columns.items()
        }
        own, method = configure(
            problem, algorithm, {k: v for k, v in first.items() if v is not UNSET}
        )
        varied = {
            _position((method, own), name): values[columns[name].chosen[rows]]
            for name, values in numbers.items()
        }
        yield rows, Batch(method, own, seeds, len(rows), varied)
