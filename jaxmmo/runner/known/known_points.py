"""Reads and validates `known=`: evaluated points from a result, a table, a file or arrays."""

import dataclasses
import enum
import os
import warnings
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from jaxmmo.base import files
from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem, black_box_outputs, evaluation
from jaxmmo.problems.black_box_outputs import Outputs
from jaxmmo.results.result import Result, load
from jaxmmo.runner.known import given_points, known_tables

if TYPE_CHECKING:
    import pandas


class ConstraintForm(enum.Enum):
    """The form in which the constraint values of known points were given."""

    COLUMNS = enum.auto()
    """As separate inequalities and equalities, such as a table's columns g1, g2, ... and h1, ..."""
    ARRAY = enum.auto()
    """As the `g` of `(x, f, g)`, which does not tell inequalities from equalities."""
    TOTAL = enum.auto()
    """As a table's column `violation`, which covers any constraints that are not listed."""


@dataclasses.dataclass(frozen=True, eq=False)
class KnownPoints:
    """Points that were evaluated before the run. They are distinct, and in the problem's space.

    Attributes:
        x: The points, with a row for each point and a column for each variable.
        outputs: Their objectives, constraints, extra outputs and errors.
        form: The form in which their constraints were given.
    """

    x: np.ndarray
    outputs: Outputs
    form: ConstraintForm

    def on_device(self, problem: Problem) -> tuple[np.ndarray, ...]:
        """The encoded points, their objectives and their violations, in JAX's precision."""
        with np.errstate(over="ignore"):
            arrays = problem.encoding.to_device(self.x), self.outputs.f, self.outputs.violation
            return tuple(a.astype(jnp.result_type(float)) for a in arrays)

    def lacks_constraints(self, g: int, h: int) -> bool:
        """Whether some values are missing, for a problem of `g` inequalities and `h` equalities."""
        given_g, given_h = self.outputs.g.shape[1], self.outputs.h.shape[1]
        if self.form is ConstraintForm.ARRAY:
            return given_g < g + h
        return self.form is ConstraintForm.COLUMNS and (given_g < g or given_h < h)

    def require_constraints(self, g: int, h: int) -> None:
        """Raises `InputError` if values are missing for `g` inequalities and `h` equalities.

        `read` cannot check this for a black box, whose constraints can be counted only once it has
        been called. An array of one column is accepted as the total violation, with a warning.
        """
        if not self.lacks_constraints(g, h):
            return
        given = self.outputs.g.shape[1] + self.outputs.h.shape[1]
        message = (
            f"the function returns {g} values of g and {h} of h, and the known points have "
            f"{given or 'none'}"
        )
        if self.form is ConstraintForm.ARRAY and given == 1:
            warnings.warn(f"{message}, which is taken as their total violation", stacklevel=2)
        else:
            raise InputError(
                f"{message}: give them all, as columns g1, g2, ... and h1, h2, ..., or their total "
                "as a column violation"
            )


def read(given: Any, problem: Problem) -> KnownPoints | None:
    """Converts the `known=` argument to a `KnownPoints`, or to None if it holds no points.

    Points outside the problem's space are left out with a warning, and angles are wrapped. The
    rows of one point become one row: the first, or their mean if the problem is noisy.
    """
    source = str(given) if isinstance(given, str | os.PathLike) else "known"
    if isinstance(given, str | os.PathLike):
        path = files.user_path(given)
        is_result = given_points.is_result_file(path)
        given = load(path) if is_result else known_tables.from_file(path, problem)
    if isinstance(given, Result):
        has_logs = all(log is not None for log in given.logs.flat)
        given = _table_from_log(given) if has_logs else given.to_pandas()
    if hasattr(given, "columns"):
        x, outputs, samples, has_total = known_tables.read(given, problem, source)
        form = ConstraintForm.TOTAL if has_total else ConstraintForm.COLUMNS
    elif isinstance(given, tuple | list) and len(given) in (2, 3):
        x, outputs = _from_arrays(problem, *given)
        samples, form = np.ones(len(x)), ConstraintForm.ARRAY
    else:
        raise InputError(
            "known must be a Result, a DataFrame, a file's name, (x, f) or (x, f, g); "
            f"got a {type(given).__name__}"
        )
    if not len(x):
        return None
    rows = _rows_in_space(x, problem, source)
    x[rows] = problem.encoding.snapped(x[rows])  # First, so that 0 and 360 degrees are one point.
    first = _first_of_same_point(x, outputs, rows)
    if problem.noisy:
        outputs = _with_means(outputs, rows, first, samples)
    else:
        _warn_of_conflicts(outputs, rows, first, source)
    kept = np.unique(first)
    known = KnownPoints(x[kept], outputs.take(kept), form)
    return _with_constraints(known, problem) if problem.n_con else known


def _first_of_same_point(x: np.ndarray, outputs: Outputs, rows: np.ndarray) -> np.ndarray:
    """For each of `rows`, the first one that has the same point. A successful one is preferred."""
    order = np.argsort(~np.isfinite(outputs.f[rows]).all(-1), stable=True)
    # Adding 0.0 turns -0.0 into 0.0.
    _, first, group = np.unique(
        x[rows[order]] + 0.0, axis=0, return_index=True, return_inverse=True
    )
    return rows[order][first[group]][np.argsort(order)]


def _warn_of_conflicts(outputs: Outputs, rows: np.ndarray, first: np.ndarray, source: str) -> None:
    """Warns if any of `rows` has other objectives than the `first` row of its point."""
    f = outputs.f[rows]
    conflicts = np.isfinite(f).all(-1) & ~np.isclose(f, outputs.f[first], rtol=1e-6, atol=0).all(-1)
    if conflicts.any():
        conflict = conflicts.argmax()
        warnings.warn(
            f"{source} lists a point twice with different objectives, as numbers "
            f"{first[conflict] + 1} and {rows[conflict] + 1}; the first is used",
            stacklevel=5,
        )


def _with_means(
    outputs: Outputs, rows: np.ndarray, first: np.ndarray, samples: np.ndarray
) -> Outputs:
    """Puts the mean of each point's successful `rows` into its `first` row.

    A row that is a mean itself counts as its number of `samples`. A blank value does not count.
    As in a run, a point is feasible if at least half of its evaluations are.
    """
    succeeded = np.isfinite(outputs.f[rows]).all(-1)
    rows, first = rows[succeeded], first[succeeded]

    def mean(values: np.ndarray) -> np.ndarray:
        is_given = ~np.isnan(values[rows])
        weights = samples[rows, None] * is_given
        sums, counts = np.zeros((2, *values.shape))
        np.add.at(sums, first, weights * np.where(is_given, values[rows], 0))
        np.add.at(counts, first, weights)
        has_several_rows = np.bincount(first, minlength=len(values))[:, None] > 1
        return np.divide(sums, counts, out=values.copy(), where=has_several_rows & (counts > 0))

    f, g, h, violation = map(mean, (outputs.f, outputs.g, outputs.h, outputs.violation[:, None]))
    infeasible_share = mean(np.sign(outputs.violation[:, None]))
    violation = np.where(infeasible_share <= 0.5, 0, violation)[:, 0]
    return outputs._replace(f=f, g=g, h=h, violation=violation)


def _table_from_log(result: Result) -> "pandas.DataFrame":
    """The evaluations in a result's log, as a table, without the points that were skipped.

    A run that was resumed from checkpoint format 1 has evaluations from before its log began. In
    that case the result's final solutions are added.
    """
    import pandas

    from jaxmmo.results import tables

    user_columns = (*result.problem.variables, *result.problem.objectives)
    log = result.log(free=True)
    log = log[log[tables.unused_name("source", user_columns)] != "skipped"]
    log_is_incomplete = len(result.log()) < result.evaluations.sum()
    return pandas.concat([log, result.to_pandas()], ignore_index=True) if log_is_incomplete else log


def _from_arrays(problem: Problem, x: Any, f: Any, g: Any = None) -> tuple[np.ndarray, Outputs]:
    """Reads `(x, f)` or `(x, f, g)`, and checks their shapes."""
    try:
        x, f = given_points.as_rows(x, problem), np.array(f, float)
        constraints = np.array(() if g is None else g, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"known must hold points and their values: {error}") from None
    f = f[:, None] if f.ndim == 1 and problem.n_obj == 1 else f
    count = len(x) if x.ndim else 0
    f = f[None] if f.ndim == 1 and count == 1 else f
    if (x.shape, f.shape) != ((count, problem.n_var), (count, problem.n_obj)) or (
        g is not None and constraints.shape[:1] != (count,)
    ):
        g_shape = "" if g is None else f" and {constraints.shape}"
        raise InputError(
            f"known needs x of shape (n, {problem.n_var}), f of shape (n, {problem.n_obj}) and any "
            f"g with n rows; got {x.shape} and {f.shape}{g_shape}"
        )
    constraints = constraints.reshape(count, constraints.size // max(count, 1))
    no_columns = np.empty((count, 0))
    return x, Outputs(
        f, constraints, no_columns, black_box_outputs.total_violation(constraints, no_columns, 0)
    )


def _rows_in_space(x: np.ndarray, problem: Problem, source: str) -> np.ndarray:
    """The indices of the points in the problem's space.

    It warns if any point is outside the space, and raises `InputError` if they all are.
    """
    is_inside = problem.encoding.is_inside(x)
    if not is_inside.all():
        row, name, value, reason = given_points.first_fault(x, is_inside, problem)
        message = (
            f"{np.sum(~is_inside.all(1)):,} of the {len(x):,} points in {source} are not in the "
            f"problem's space, such as number {row + 1}, whose {name} is {value}{reason}"
        )
        if not is_inside.all(1).any():
            raise InputError(message)
        warnings.warn(f"{message}; they are left out", stacklevel=5)
    return np.flatnonzero(is_inside.all(1))


def _with_constraints(known: KnownPoints, problem: Problem) -> KnownPoints:
    """Computes the constraint values that the points lack.

    A black box's objective function is never called for this. If that function is what returns the
    constraints, and the points have none, it raises `InputError`.
    """
    x, outputs, no_columns = known.x, known.outputs, np.empty((len(known.x), 0))
    if not problem.is_black_box:
        min_equalities = int(problem.tolerance is not None)
        too_few = outputs.g.shape[1] + outputs.h.shape[1] < problem.n_con
        if known.form is ConstraintForm.TOTAL or not (
            too_few or known.lacks_constraints(0, min_equalities)
        ):
            return known
        parts = evaluation.all_outputs(problem, x, evaluation.FIXED_KEY)
        g, h = (np.asarray(parts.get(key, no_columns), float) for key in "gh")
    elif known.form is ConstraintForm.TOTAL or outputs.g.size or outputs.h.size:
        return known
    elif problem.fn.joint:
        raise InputError(
            f"{problem.name} has constraints, and the known points have none: give (x, f, g), or "
            "columns g1, g2, ... and h1, h2, ..., or their total as a column violation"
        )
    else:
        # Only the separate constraint functions are called, in this process. `id` is a placeholder
        # for the objective, which may be missing.
        local_box = dataclasses.replace(
            problem.fn, fn=id, executor=None, workers=None, timeout=None
        )
        with evaluation.open_calls(problem.unchecked(fn=local_box)) as calls:
            values = [
                calls.constraint_values(points)
                for points in ([x] if local_box.batch else x[:, None])
            ]
        g, h = (black_box_outputs.concatenate_padded(parts) for parts in zip(*values, strict=True))
    violation = black_box_outputs.total_violation(g, h, evaluation.equality_tolerance(problem))
    return KnownPoints(x, outputs._replace(g=g, h=h, violation=violation), ConstraintForm.COLUMNS)
