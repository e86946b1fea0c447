"""From a sweep's parameters to batches. A number's values are one array, however many they are."""

import dataclasses
import functools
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


Path = tuple[str, ...]
"""The fields that lead from the algorithm to a parameter, or ("problem", its name)."""


def _fields(module: Module, path: Path = ()) -> Iterator[Path]:
    """The path of each field of a module and of its parts, at any depth. The deepest come first."""
    own = {name: value for name, value in vars(module).items() if not name.startswith("_")}
    for name, value in own.items():
        if isinstance(value, Module):
            yield from _fields(value, (*path, name))
    yield from ((*path, name) for name in own)


def _paths(problem: Problem, algorithm: Algorithm) -> dict[str, Path]:
    """Each name that can be swept: in full, with dots, and by its last word alone.

    Where several parameters have the same last word, it goes to the algorithm's own, then to a
    part's, and last to the problem's.
    """
    recipe = problem.reference.recipe if problem.reference else None
    data = problem.data if isinstance(problem.data, dict) else {}
    paths = [*(("problem", name) for name in (recipe[1] if recipe else data)), *_fields(algorithm)]
    return {name: path for path in paths for name in (path[-1], ".".join(map(str, path)))}


def _is_problems(path: Path) -> bool:
    return len(path) == 2 and path[0] == "problem"


def _with_changes(module: Any, changes: Mapping[Path, Any], check: bool = True) -> Any:
    """A copy of a module with new values at these paths. A new part is set before its fields."""
    own = {path[0]: value for path, value in changes.items() if len(path) == 1}
    for name in dict.fromkeys(path[0] for path in changes if len(path) > 1):
        inner = {path[1:]: v for path, v in changes.items() if path[0] == name and len(path) > 1}
        if not isinstance(part := own.get(name, getattr(module, name)), Module):
            field = ".".join([name, *next(iter(inner))])
            raise checks.InputError(f"{field} cannot be set where {name} is {part!r}")
        own[name] = _with_changes(part, inner, check)
    return module.replace(**own) if check else module.unchecked(**own)


def current_value(problem: Problem, algorithm: Algorithm, name: str) -> Any:
    """The value that a parameter of the algorithm or its parts has now; or NaN for any other."""
    path = _paths(problem, algorithm).get(name)
    return functools.reduce(getattr, path, algorithm) if path and not _is_problems(path) else np.nan


def configure(
    problem: Problem, algorithm: Algorithm, configuration: Configuration
) -> tuple[Problem, Algorithm]:
    """The problem and the algorithm with one configuration's values."""
    paths = _paths(problem, algorithm)
    checks.keywords("parameter to sweep", configuration, paths)
    changes = {paths[name]: value for name, value in configuration.items()}
    if new := {path[1]: changes.pop(path) for path in list(changes) if _is_problems(path)}:
        if problem.reference and problem.reference.recipe:
            name, given = problem.reference.recipe
            problem = problems.get(name, **{**given, **new})
        else:
            problem = problem.replace(data={**problem.data, **new})
    return problem, _with_changes(algorithm, changes)


def _numbers(problem: Problem, algorithm: Algorithm, name: str, values: Any) -> np.ndarray | None:
    """The values as one array, if they only set a leaf of the user's data or of our algorithm."""
    path = _paths(problem, algorithm)[name]
    if _is_problems(path):
        if problem.reference or not hasattr(problem.data[path[1]], "shape"):
            return None
    else:
        owner: Any = functools.reduce(getattr, path[:-1], algorithm)
        static = {f.name for f in dataclasses.fields(owner) if f.metadata.get("static")}
        if path[-1] in static or has_user_code(algorithm):
            return None
    try:
        array = np.asarray(values)
    except ValueError:
        return None
    if array.dtype.kind not in "fiu":
        return None
    if _is_problems(path):
        return arguments.arrays(array)
    if array.ndim > 1:
        return None
    for end in (array.min(), array.max()):  # Our own checks are all of ranges.
        configure(problem, algorithm, {name: end})
    return array.astype(float)


def _position(algorithm: Algorithm, problem: Problem, path: Path) -> int:
    """The position of a parameter among the leaves of `(algorithm, problem)`."""
    marker = object()
    if _is_problems(path):
        problem = problem.unchecked(data={**problem.data, path[1]: marker})
    else:
        algorithm = _with_changes(algorithm, {path: marker}, check=False)
    return [leaf is marker for leaf in jax.tree.leaves((algorithm, problem))].index(True)


def batches(
    problem: Problem, algorithm: Algorithm, columns: Mapping[str, Column], count: int, seeds: Any
) -> Iterator[tuple[np.ndarray, Batch]]:
    """A batch for each setting of the parameters that are not plain numbers, with its rows."""
    paths = _paths(problem, algorithm)
    checks.keywords("parameter to sweep", columns, paths)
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
            _position(method, own, paths[name]): values[columns[name].chosen[rows]]
            for name, values in numbers.items()
        }
        yield rows, Batch(method, own, seeds, len(rows), varied)
