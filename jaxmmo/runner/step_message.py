"""The one array in which an algorithm's compiled steps are told the results of a round.

Each array that is passed to a program costs the host a few µs, so the counters and the results go
together. A message is a header of `Counts`, and then a flattened table with a row for each point.
The table's columns are the fields of `Results`, in their order.
"""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmmo.algorithms.core.state import Points
from jaxmmo.problems import Problem

Message = Float[Array, " entry"]
_COUNT_BASE = 2**16
"""A count is sent as two digits in this base, since a float32 holds each of those exactly."""


class Counts(NamedTuple):
    """The counters that the host sets in the state at each `tell`.

    The device cannot keep them itself: only the host knows which points cost an evaluation, and
    which calls of `tell` complete a turn. The fields are Python integers on the host, and
    traced ones inside a program.

    Attributes:
        spent: The evaluations spent, including the ones that are being told.
        budget: The budget that the algorithm's schedules are based on.
        turns_before: The turns completed since the first population, as `select` is to see them.
            If it is negative, nothing is told.
        turns_after: The turns completed, as the new state is to have them.
    """

    spent: Any
    budget: Any
    turns_before: Any = 0
    turns_after: Any = 0


class Results(NamedTuple):
    """The results of a round.

    Attributes:
        x: The encoded points, each followed by its features, if the problem has any.
        f: Their objectives.
        violation: Their total violation of the constraints.
        asked: Whether the algorithm has just proposed the point.
    """

    x: Points
    f: Float[Array, "pop obj"]
    violation: Float[Array, " pop"]
    asked: Bool[Array, " pop"]


NOTHING_TO_TELL = Counts(spent=0, budget=0, turns_before=-1)
_HEADER_SIZE = 2 * len(Counts._fields)


def header(counts: Counts) -> np.ndarray:
    """The first entries of a message, made on the host."""
    digits = [digit for count in counts for digit in divmod(count, _COUNT_BASE)]
    return np.array(digits, jnp.result_type(float))


def table(results: Results) -> Float[Array, "pop column"]:
    """The table of these results, made inside a program."""
    return jnp.column_stack(results)


def joined(header: Any, table: Any, xp: ModuleType = jnp) -> Any:
    """A whole message. `xp` is the array library: `jax.numpy`, or `numpy` on the host."""
    return xp.concatenate([header, table.ravel()], dtype=header.dtype)


def blank(problem: Problem, n_points: int) -> np.ndarray:
    """A message that tells nothing, of the size that the results of so many points have."""
    return joined(header(NOTHING_TO_TELL), np.zeros((n_points, _table_width(problem))), np)


def read_counts(message: Message) -> Counts:
    """The counts of a message, or of a header alone, inside a program."""
    high, low = message[:_HEADER_SIZE].astype(jnp.int32).reshape(-1, 2).T
    return Counts(*(high * _COUNT_BASE + low))


def read_results(message: Message, problem: Problem) -> Results:
    """The results in a message, inside a program."""
    rows = message[_HEADER_SIZE:].reshape(-1, _table_width(problem))
    n_var = problem.n_var + problem.n_features
    return Results(rows[:, :n_var], rows[:, n_var:-2], rows[:, -2], rows[:, -1] > 0)


def _table_width(problem: Problem) -> int:
    return problem.n_var + problem.n_features + problem.n_obj + 2
