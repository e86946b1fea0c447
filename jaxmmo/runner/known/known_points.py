"""`known=`: evaluated points from a result, a table, a file or arrays."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmmo.base import files
from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem, black_box, evaluation
from jaxmmo.problems.black_box import Outputs
from jaxmmo.problems.options import number_of
from jaxmmo.results.result import Result, load
from jaxmmo.runner.known import known_tables


@dataclasses.dataclass(frozen=True, eq=False)
class Known:
    x: np.ndarray
    outputs: Outputs
    form: str
    """How their constraints came: as "columns" g1, h1 and so on, one "array", or a "total"."""

    def on_device(self, problem: Problem) -> tuple[np.ndarray, ...]:
        """The points, objectives and violations, for a JAX problem's program."""
        with np.errstate(over="ignore"):
            arrays = problem.encoding.to_device(self.x), self.outputs.f, self.outputs.violation
            return tuple(a.astype(jnp.result_type(float)) for a in arrays)

    def lacks(self, g: int, h: int) -> bool:
        """Whether they came with fewer than so many inequalities and equalities."""
        own_g, own_h = self.outputs.g.shape[1], self.outputs.h.shape[1]
        if self.form == "array":
            return own_g < g + h
        return self.form == "columns" and (own_g < g or own_h < h)

    def require_constraints(self, g: int, h: int) -> None:
        """A black box shows how many constraints it has only when it is called."""
        if not self.lacks(g, h):
            return
        given = self.outputs.g.shape[1] + self.outputs.h.shape[1]
        found = (
            f"the function returns {g} values of g and {h} of h, and the known points have "
            f"{given or 'none'}"
        )
        if self.form == "array" and given == 1:
            warnings.warn(f"{found}, which is taken as their total violation", stacklevel=2)
        else:
            raise InputError(
                f"{found}: give them all, as columns g1, g2, ... and h1, h2, ..., or their total "
                "as a column violation"
            )


def read(given: Any, problem: Problem) -> Known | None:
    """Points that are not in the problem's space are left out, with a warning."""
    source = str(given) if isinstance(given, str | os.PathLike) else "known"
    if isinstance(given, str | os.PathLike):
        path = files.user_path(given)
        given = load(path) if _is_result(path) else known_tables.from_file(path, problem)
    if isinstance(given, Result):
        logged = all(log is not None for log in given.logs.flat)
        given = _from_log(given) if logged else given.to_pandas()
    if hasattr(given, "columns"):
        x, outputs, has_total = known_tables.read(given, problem, source)
        form = "total" if has_total else "columns"
    elif isinstance(given, tuple | list) and len(given) in (2, 3):
        (x, outputs), form = _from_arrays(problem, *given), "array"
    else:
        raise InputError(
            "known must be a Result, a DataFrame, a file's name, (x, f) or (x, f, g); "
            f"got a {type(given).__name__}"
        )
    if not len(x):
        return None
    rows = _distinct(x, outputs, _in_space(x, problem, source), problem, source)
    found = Known(_snapped(x[rows], problem), outputs.take(rows), form)
    return _with_limits(found, problem) if problem.n_con else found


def _distinct(
    x: np.ndarray, outputs: Outputs, rows: np.ndarray, problem: Problem, source: str
) -> np.ndarray:
    """Of a point that is listed twice, the first row that worked is kept."""
    rows = rows[np.argsort(~np.isfinite(outputs.f[rows]).all(-1), stable=True)]
    _, first, copies = np.unique(x[rows] + 0.0, axis=0, return_index=True, return_inverse=True)
    f, kept = outputs.f[rows], outputs.f[rows[first[copies]]]
    conflicts = np.isfinite(f).all(-1) & ~np.isclose(f, kept, 1e-6, 0).all(-1)
    if conflicts.any() and getattr(problem.fn, "noisy", False) is not True:
        at = conflicts.argmax()
        warnings.warn(
            f"{source} lists a point twice with different objectives, as numbers "
            f"{rows[first[copies[at]]] + 1} and {rows[at] + 1}; the first is used",
            stacklevel=5,
        )
    return np.sort(rows[first])


def _is_result(path: Path) -> bool:
    import zipfile

    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "header.npy" in archive.namelist()
    return path.suffix.lower() == ".npz"


def _from_log(result: Result) -> Any:
    """With the answer, since a run resumed from format 1 has points from before its log."""
    import pandas

    from jaxmmo.results import tables

    own, log = (*result.problem.variables, *result.problem.objectives), result.log(free=True)
    log = log[log[tables.apart("source", own)] != "skipped"]
    short = len(result.log()) < result.evaluations.sum()
    return pandas.concat([log, result.to_pandas()], ignore_index=True) if short else log


def _from_arrays(problem: Problem, x: Any, f: Any, g: Any = None) -> tuple[np.ndarray, Outputs]:
    if problem.space and (hasattr(x, "columns") or isinstance(x, Mapping)):
        import pandas

        x = known_tables.points(pandas.DataFrame(x), problem)
    try:
        x, f = np.array(problem.encoding.points(x), float), np.array(f, float)
        limits = np.array(() if g is None else g, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"known must hold points and their values: {error}") from None
    f = f[:, None] if f.ndim == 1 and problem.n_obj == 1 else f
    count = len(x) if x.ndim else 0
    if (x.shape, f.shape) != ((count, problem.n_var), (count, problem.n_obj)) or (
        g is not None and limits.shape[:1] != (count,)
    ):
        raise InputError(
            f"known needs x of shape (n, {problem.n_var}), f of shape (n, {problem.n_obj}) and any "
            f"g with n rows; got {x.shape} and {f.shape}" + f" and {limits.shape}" * (g is not None)
        )
    limits, none = limits.reshape(count, limits.size // max(count, 1)), np.empty((count, 0))
    return x, Outputs(f, limits, none, black_box.violation(limits, none, 0))


def inside(x: np.ndarray, problem: Problem, whole: bool = True) -> np.ndarray:
    """Whether each variable has a value that it can take, give or take the rounding of a bound."""
    lower, upper = problem.lower, problem.upper
    found = (x >= lower - _rounding(lower, problem)) & (x <= upper + _rounding(upper, problem))
    legal = ~np.array(problem.integer) | (x == x.round()) | (not whole)
    for i, choice in problem.space.choices() if problem.space else ():
        values, rows = np.unique(x[:, i], return_inverse=True)
        if choice.is_numeric:
            is_option = ~np.isnan([number_of(choice, value) for value in values.tolist()])
        else:
            is_option = np.isin(values, choice.numbers)
        found[:, i] = legal[:, i] = is_option[rows]
    return found & legal


def _rounding(bound: np.ndarray, problem: Problem) -> np.ndarray:
    """How far a bound may have moved by being written with seven digits, or held in float32."""
    span = problem.upper - problem.lower
    slack = 1e-6 * np.minimum(np.abs(bound), np.where(span > 0, span, np.inf))
    if not problem.space:  # The user's own bound was moved inwards to the next number that JAX has.
        slack = np.maximum(slack, np.spacing(np.abs(bound).astype(jnp.result_type(float))))
    return np.where(problem.integer, 0, slack)


def _snapped(x: np.ndarray, problem: Problem) -> np.ndarray:
    """Takes the rounding out of points that are `inside`."""
    if not problem.space:
        return x
    x = x.clip(problem.lower, problem.upper)
    for i, choice in problem.space.choices():
        x[:, i] = choice.numbers[choice.index(x[:, i : i + 1])]
    return x


def _in_space(x: np.ndarray, problem: Problem, source: str) -> np.ndarray:
    legal = inside(x, problem)
    if not legal.all():
        row, column = np.argwhere(~legal)[0]
        value = "an unknown option" if np.isnan(x[row, column]) else f"{x[row, column]:.12g}"
        message = (
            f"{np.sum(~legal.all(1)):,} of the {len(x):,} points in {source} are not in the "
            f"problem's space, such as number {row + 1}, "
            f"whose {problem.variables[column]} is {value}"
        )
        if not legal.all(1).any():
            raise InputError(message)
        warnings.warn(f"{message}; they are left out", stacklevel=5)
    return np.flatnonzero(legal.all(1))


def _with_limits(known: Known, problem: Problem) -> Known:
    """Constraints that the points lack are worked out, where that needs no call of a black box."""
    x, outputs, none = known.x, known.outputs, np.empty((len(known.x), 0))
    if not problem.is_black_box:
        equalities = int(problem.tolerance is not None)  # At least so many.
        too_few = outputs.g.shape[1] + outputs.h.shape[1] < problem.n_con
        if known.form == "total" or not (too_few or known.lacks(0, equalities)):
            return known
        parts = evaluation.all_outputs(problem, x)
        g, h = (np.asarray(parts.get(key, none), float) for key in "gh")
    elif known.form == "total" or outputs.g.size or outputs.h.size:
        return known
    elif problem.fn.joint:
        raise InputError(
            f"{problem.name} has constraints, and the known points have none: give (x, f, g), or "
            "columns g1, g2, ... and h1, h2, ..., or their total as a column violation"
        )
    else:
        here = dataclasses.replace(problem.fn, fn=id, executor=None, workers=None, timeout=None)
        with evaluation.open_calls(problem.unchecked(fn=here)) as calls:
            found = [calls.limits(some) for some in ([x] if here.batch else x[:, None])]
        g, h = (black_box.table_of(parts) for parts in zip(*found, strict=True))
    violation = black_box.violation(g, h, evaluation.equality_tolerance(problem))
    return Known(x, outputs._replace(g=g, h=h, violation=violation), "columns")
