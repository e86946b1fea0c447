"""Turns the configurations of a sweep into batches of runs.

A parameter that is a numeric leaf of the algorithm or the problem does not change the compiled
program. Its values are kept as one array, so no Python object is built for each configuration.
Every combination of the other parameters needs a batch of its own.
"""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from jaxmmo import problems
from jaxmmo.algorithms import Algorithm
from jaxmmo.base import checks
from jaxmmo.base.module import Module, has_default, has_user_code, is_option
from jaxmmo.problems import Problem, arguments
from jaxmmo.runner.batch import Batch

Configuration = Mapping[str, Any]
"""A value for each of some parameters, by name."""
UNSET = object()
"""Stands for a parameter that a configuration does not mention, and so leaves as it is."""
_MAX_TRIES = 32
"""Of many configurations of one shape, this many are tried in the search for a valid one."""


class SweptParameter(NamedTuple):
    """The values of one parameter, and for each configuration the index of its value."""

    values: Sequence[Any]
    indices: Int[np.ndarray, " configuration"]


FieldPath = tuple[str, ...]
"""The fields that lead from the algorithm to a parameter, or ("problem", its name)."""


def _field_paths(module: Module, path: FieldPath = ()) -> Iterator[FieldPath]:
    """The path of each field of a module and of its parts, at any depth. The deepest come first."""
    fields = {name: value for name, value in vars(module).items() if not name.startswith("_")}
    for name, value in fields.items():
        if isinstance(value, Module):
            yield from _field_paths(value, (*path, name))
    yield from ((*path, name) for name in fields)


def _by_name(paths: Iterable[FieldPath]) -> dict[str, FieldPath]:
    """Each path under its dotted name and under its last word. A later path takes a shared word."""
    return {name: path for path in paths for name in (path[-1], ".".join(map(str, path)))}


def _parameter_paths(problem: Problem, algorithm: Algorithm) -> dict[str, FieldPath]:
    """The path of each parameter, under its dotted name and under the last word of that name.

    If several parameters have the same last word, that word means the algorithm's field if there is
    one, then a part's field, and otherwise the problem's parameter. An optional field that has its
    default comes last, with any fields of its part. So adding one to an algorithm never takes a
    name from a user's problem.
    """
    recipe = problem.reference.recipe if problem.reference else None
    data = problem.data if isinstance(problem.data, dict) else {}
    unset = {
        field.name
        for field in dataclasses.fields(algorithm)  # type: ignore[arg-type]
        if (field.metadata.get("optional") or is_option(algorithm, field.name))
        and has_default(algorithm, field)
    }
    paths = [
        *(path for path in _field_paths(algorithm) if path[0] in unset),
        *(("problem", name) for name in (recipe[1] if recipe else data)),
        *(path for path in _field_paths(algorithm) if path[0] not in unset),
    ]
    return _by_name(paths)


def _belongs_to_problem(path: FieldPath) -> bool:
    return len(path) == 2 and path[0] == "problem"


def with_changes(module: Any, changes: Mapping[FieldPath, Any], check: bool = True) -> Any:
    """A copy of a module with new values at these paths. A new part is set before its fields."""
    new_fields = {path[0]: value for path, value in changes.items() if len(path) == 1}
    for name in dict.fromkeys(path[0] for path in changes if len(path) > 1):
        inner = {path[1:]: v for path, v in changes.items() if path[0] == name and len(path) > 1}
        if not isinstance(part := new_fields.get(name, getattr(module, name)), Module):
            field = ".".join([name, *next(iter(inner))])
            raise checks.InputError(f"{field} cannot be set where {name} is {part!r}")
        new_fields[name] = with_changes(part, inner, check)
    return module.replace(**new_fields) if check else module.unchecked(**new_fields)


def value_at(algorithm: Algorithm, path: FieldPath) -> Any:
    """The value of a field of the algorithm, or of one of its parts."""
    return functools.reduce(getattr, path, algorithm)


def current_value(problem: Problem, algorithm: Algorithm, name: str) -> Any:
    """The value of a parameter of the algorithm or of one of its parts; or else NaN."""
    path = _parameter_paths(problem, algorithm).get(name)
    return value_at(algorithm, path) if path and not _belongs_to_problem(path) else np.nan


def _configure(
    problem: Problem, algorithm: Algorithm, changes: Mapping[FieldPath, Any]
) -> tuple[Problem, Algorithm]:
    """The problem and the algorithm with one configuration's values."""
    problem_changes = {path[1]: v for path, v in changes.items() if _belongs_to_problem(path)}
    algorithm_changes = {path: v for path, v in changes.items() if not _belongs_to_problem(path)}
    if problem_changes:
        if problem.reference and problem.reference.recipe:
            name, parameters = problem.reference.recipe
            problem = problems.get(name, **{**parameters, **problem_changes})
        else:
            problem = problem.replace(data={**problem.data, **problem_changes})
    return problem, with_changes(algorithm, algorithm_changes) if algorithm_changes else algorithm


def parameter_names(algorithm: Algorithm) -> dict[str, FieldPath]:
    """The path of each parameter of the algorithm and of its parts, by each of its names."""
    return _by_name(_field_paths(algorithm))


def is_static(algorithm: Algorithm, path: FieldPath) -> bool:
    """Whether each value of a parameter of the algorithm needs a program of its own."""
    owner = value_at(algorithm, path[:-1])
    return any(f.name == path[-1] and f.metadata.get("static") for f in dataclasses.fields(owner))


def _as_leaf_values(
    problem: Problem, algorithm: Algorithm, path: FieldPath, values: Sequence[Any]
) -> np.ndarray | None:
    """The values as one array, or None if they need a batch each.

    One array is enough if the values are numbers, and the parameter is a leaf of a built-in
    algorithm or of the `data` of a user's problem.
    """
    if _belongs_to_problem(path):
        if problem.reference or not hasattr(problem.data[path[1]], "shape"):
            return None
    elif is_static(algorithm, path) or has_user_code(algorithm):
        return None
    try:
        array = np.asarray(values)
    except ValueError:
        return None
    if array.dtype.kind not in "fiu":
        return None
    if _belongs_to_problem(path):
        return arguments.as_arrays(array)
    return array.astype(float) if array.ndim == 1 else None


def _with_swept_parts(
    algorithm: Algorithm, parameters: Mapping[str, SweptParameter]
) -> Iterator[Algorithm]:
    """The algorithm, and then a copy with each class of part that is swept."""
    yield algorithm
    for name in sorted(vars(algorithm).keys() & parameters.keys()):
        parts = {type(v): v for v in parameters[name].values if isinstance(v, Module)}
        yield from (algorithm.unchecked(**{name: part}) for part in parts.values())


def check_distinct(names: Iterable[str], paths: Mapping[str, FieldPath]) -> None:
    """Refuses a configuration that sets one parameter under both its short and its dotted name."""
    seen: dict[FieldPath, str] = {}
    for name in names:
        if (other := seen.setdefault(paths[name], name)) != name:
            raise checks.InputError(f"{other!r} and {name!r} name the same parameter: keep one")


def _leaf_index(algorithm: Algorithm, problem: Problem, path: FieldPath) -> int:
    """The position of a parameter among the leaves of `(algorithm, problem)`."""
    marker = object()
    if _belongs_to_problem(path):
        problem = problem.unchecked(data={**problem.data, path[1]: marker})
    else:
        algorithm = with_changes(algorithm, {path: marker}, check=False)
    return [leaf is marker for leaf in jax.tree.leaves((algorithm, problem))].index(True)


def _range_errors(algorithm: Algorithm, path: FieldPath, values: np.ndarray) -> dict[float, str]:
    """The message for each of these values that a numeric leaf of the algorithm cannot take."""

    def errors_of(candidates: Iterable[float]) -> dict[float, str]:
        errors = {}
        for value in candidates:
            try:
                with_changes(algorithm, {path: value})
            except checks.InputError as error:
                errors[value] = str(error)
        return errors

    # Built-in algorithms only check ranges, so all values are valid if the extremes are.
    if not errors_of({values.min().item(), values.max().item()}):
        return {}
    return errors_of(np.unique(values).tolist())


def _batches_of_group(
    problem: Problem,
    algorithm: Algorithm,
    changes: Mapping[FieldPath, Any],
    leaves: Mapping[FieldPath, np.ndarray],
    rows: np.ndarray,
    seeds: np.ndarray,
) -> Iterator[tuple[np.ndarray, Batch | str]]:
    """As `make_batches`, for configurations that share `changes` and differ in their `leaves`."""
    # Each value is checked within a valid configuration, so one of those must be found first.
    tried = np.unique(np.linspace(0, len(rows) - 1, _MAX_TRIES).astype(int))
    messages = []
    for own in (*({p: values[i] for p, values in leaves.items()} for i in tried), {}):
        try:
            problem, algorithm = _configure(problem, algorithm, {**changes, **own})
            break
        except checks.InputError as error:
            messages.append(str(error))
    else:
        yield rows, messages[0]
        return
    is_valid = np.ones(len(rows), bool)
    for path, values in leaves.items():
        errors = {} if _belongs_to_problem(path) else _range_errors(algorithm, path, values)
        for value, message in errors.items():
            has_value = is_valid & (np.isnan(values) if np.isnan(value) else values == value)
            if has_value.any():
                yield rows[has_value], message
            is_valid &= ~has_value
    if not is_valid.any():
        return
    leaves = {path: values[is_valid] for path, values in leaves.items()}
    if messages:  # A batch has the values of its first configuration, which was not the one found.
        problem, algorithm = _configure(problem, algorithm, {p: v[0] for p, v in leaves.items()})
    varied = {_leaf_index(algorithm, problem, path): values for path, values in leaves.items()}
    yield rows[is_valid], Batch(algorithm, problem, seeds, int(is_valid.sum()), varied)


def make_batches(
    problem: Problem,
    algorithm: Algorithm,
    parameters: Mapping[str, SweptParameter],
    count: int,
    seeds: np.ndarray,
) -> Iterator[tuple[np.ndarray, Batch | str]]:
    """Groups `count` configurations into batches, and yields each with its configurations' indices.

    The configurations of one batch differ only in numeric leaves. Invalid configurations come with
    a message in place of a batch.
    """
    paths, owners = dict[str, FieldPath](), dict[str, Algorithm]()
    for variant in _with_swept_parts(algorithm, parameters):
        for name, path in _parameter_paths(problem, variant).items():
            if name not in paths or (len(path) > 1 and not _belongs_to_problem(path)):
                paths[name], owners[name] = path, variant
    checks.keywords("parameter to sweep", parameters, paths)
    arrays = {
        name: _as_leaf_values(problem, owners[name], paths[name], parameter.values)
        for name, parameter in parameters.items()
    }
    leaf_values = {name: values for name, values in arrays.items() if values is not None}
    others = {name: parameter for name, parameter in parameters.items() if name not in leaf_values}
    other_indices = [parameter.indices for parameter in others.values()]
    group = np.unique(other_indices or [np.zeros(count)], axis=1, return_inverse=True)[1].ravel()
    group_ends = np.cumsum(np.bincount(group))
    for rows in np.split(np.argsort(group, stable=True), group_ends[:-1]):
        shared = {name: other.values[other.indices[rows[0]]] for name, other in others.items()}
        shared = {name: value for name, value in shared.items() if value is not UNSET}
        check_distinct([*shared, *leaf_values], paths)
        changes = {paths[name]: value for name, value in shared.items()}
        leaves = {
            paths[name]: values[parameters[name].indices[rows]]
            for name, values in leaf_values.items()
        }
        yield from _batches_of_group(problem, algorithm, changes, leaves, rows, seeds)
