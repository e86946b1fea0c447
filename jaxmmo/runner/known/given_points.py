"""Reads points in any form in which a user gives them, and says why one is not in the space.

It serves `initial=`, and the `x` of `known=(x, f)`.
"""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmmo.base import files
from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem
from jaxmmo.problems.space import Space
from jaxmmo.problems.variables import Choice
from jaxmmo.results.result import Result, load
from jaxmmo.runner.known import known_tables

_MAX_ITEMS_SHOWN = 20
"""How many items of an invalid permutation a message lists."""


def is_result_file(path: Path) -> bool:
    """Whether a file is a saved `Result`, which may have any name, and not a text table."""
    import zipfile

    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "header.npy" in archive.namelist()
    return path.suffix.lower() == ".npz"


def as_rows(given: Any, problem: Problem, source: str = "the table") -> np.ndarray:
    """The `x` of an array, a table, a design, a list of designs or a design of arrays.

    The caller checks its shape and its values. Anything that is not numbers raises a TypeError or a
    ValueError.
    """
    space = problem.space
    if hasattr(given, "columns") and (space or len(given.columns) != problem.n_var):
        return known_tables.points(given, problem, source)
    if not space:
        return np.array(given, float)
    if isinstance(given, Mapping) and all(np.ndim(given.get(k, 0)) == 1 for k in problem.variables):
        import pandas

        return known_tables.points(pandas.DataFrame(given), problem, source)
    if space.is_design(given) and not _split(given, space):
        return space.point(given)[None]
    is_sequence = type(given) in (list, tuple)
    is_numeric_array = hasattr(given, "dtype") and np.dtype(given.dtype).kind not in "OU"
    if is_sequence or is_numeric_array:
        # If the space is a list too, this might be a design of arrays. Rows take precedence.
        with contextlib.suppress(TypeError, ValueError):
            x = np.array(space.flattened(np.asarray(problem.encoding.points(given))), float)
            if is_numeric_array or (x.ndim < 3 and x.shape[-1:] == (problem.n_var,)):
                return x
    if designs := _split(given, space):
        return np.stack([space.point(design) for design in designs])
    if is_sequence and any(isinstance(item, Mapping) for item in given):
        return np.stack([space.point(design) for design in given])
    return np.array(problem.encoding.points(given), float)


def _split(given: Any, space: Space) -> list[dict[str, Any]]:
    """The designs in a design of arrays, such as `Problem.design` makes of several points.

    The list is empty if `given` is anything else.
    """
    try:
        values = space.tree.values(given)
        for variable, value in zip(space.tree.variables, values, strict=True):
            if isinstance(variable, Choice):
                is_batch = isinstance(value, list | np.ndarray | jax.Array) and not any(
                    value is option for option in variable.options
                )
            else:
                is_batch = np.ndim(value) > 0 and np.shape(value)[1:] == variable.shape
            if not is_batch:
                return []
        return [dict(zip(space.tree.names, row, strict=True)) for row in zip(*values, strict=True)]
    except (TypeError, ValueError):
        return []


class Fault(NamedTuple):
    """An entry of some points that is not in the space, in the words of a message.

    Attributes:
        row: The index of its point.
        name: The name of its variable. For a permutation, it is that of the whole order.
        value: The value of that variable.
        reason: A clause to follow the value, or nothing if it is simply out of range.
    """

    row: int
    name: str
    value: str
    reason: str = ""


def first_fault(x: np.ndarray, is_inside: np.ndarray, problem: Problem) -> Fault:
    """Describes the first entry of `x` for which `is_inside` is false."""
    row, column = np.argwhere(~is_inside)[0].tolist()
    name = problem.variables[column]
    for columns, permutation in problem.space.permutations() if problem.space else ():
        if columns.start <= column < columns.stop:
            items = [f"{item:.12g}" for item in x[row, columns]]
            if len(items) > _MAX_ITEMS_SHOWN:
                items[_MAX_ITEMS_SHOWN:] = ["..."]
            reason = f", which is not a permutation of 0 to {permutation.size - 1}"
            return Fault(row, name.rpartition("[")[0], f"[{', '.join(items)}]", reason)
    is_choice = problem.space and isinstance(problem.space.kinds[column], Choice)
    is_unknown = is_choice and np.isnan(x[row, column])
    return Fault(row, name, "an unknown option" if is_unknown else f"{x[row, column]:.12g}")


def starting_points(initial: Any, problem: Problem, most: int) -> np.ndarray:
    """The user's `initial` as an array of at most `most` points, all inside the box."""
    source = "initial"
    space = problem.space
    is_option = space and isinstance(space.kinds[0], Choice) and space.is_design(initial)
    if isinstance(initial, str | os.PathLike) and not is_option:
        source, path = str(initial), files.user_path(initial)
        if is_result_file(path):
            initial = load(path)
        else:
            table = known_tables.from_file(path, problem, with_objectives=False)
            initial = known_tables.points(table, problem, source)
    if isinstance(initial, Result):
        initial = known_tables.points(initial.to_pandas(), problem, source)
    try:
        x = np.atleast_2d(as_rows(initial, problem, source))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"initial must be an array of points, or designs: {error}") from None
    if x.shape[1:] != (problem.n_var,) or len(x) > most:
        raise InputError(
            f"initial must have shape (n, {problem.n_var}) with n at most {most}; got {x.shape}"
        )
    is_inside = problem.encoding.is_inside(x, whole=bool(problem.space))
    if not is_inside.all():
        row, name, value, reason = first_fault(x, is_inside, problem)
        raise InputError(f"initial[{row}] has {name} = {value}{reason or ', outside the box'}")
    if not problem.space:
        return x.astype(jax.dtypes.canonicalize_dtype(float))
    return np.where(problem.space.is_periodic, problem.encoding.snapped(x), x)
