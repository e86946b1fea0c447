"""Lets problems of the same shape share one compiled program.

Compiling an algorithm takes seconds, and compiling an objective function a small part of that. So
the functions of several problems are put into one `jax.lax.switch`, and the number of the branch
becomes part of the problem's data. The problems then differ only in the values of their leaves,
and their runs can be in one batch. Problems that share a switch are called a family.
"""

import dataclasses
import functools
from collections.abc import Hashable, Iterable
from typing import Any

import jax
import numpy as np

from jaxmmo.base import tracing
from jaxmmo.problems import views
from jaxmmo.problems.function import BuiltInFunction
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.traced_function import TracedFunction

_MAX_BRANCHES = 32
"""A larger family is split, since each branch adds to the time for compiling."""
_MAX_DATA_SIZE = 1024
"""A problem with more data than this stays alone, since a member carries the data of all."""


@dataclasses.dataclass(frozen=True)
class SwitchedFunction:
    """One of several functions. It has the methods of the wrappers in `function.py`.

    Its data is a pair: the number of the branch, and a tuple with the data of each branch.
    """

    branches: tuple[BuiltInFunction | TracedFunction, ...]
    calls_back = False

    def snapshot(self, n_var: int, data: Any, n: int | None = None) -> "SwitchedFunction":
        return self

    def shapes(self, n_var: int, data: Any) -> Any:
        return self.branches[0].shapes(n_var, data[1][0])

    def rows(self, x: jax.Array, data: Any, keys: jax.Array | None = None) -> Any:
        chosen, data_by_branch = data
        calls = [
            functools.partial(branch.rows, x, own_data, keys)
            for branch, own_data in zip(self.branches, data_by_branch, strict=True)
        ]
        return jax.lax.switch(chosen, calls)


def _functions(problem: Problem) -> dict[str, Any]:
    return {field: fn for field in views.FUNCTION_FIELDS if (fn := getattr(problem, field))}


def _family_key(problem: Problem, is_vectorized: bool) -> Hashable | None:
    """Equal for problems that can be in one family, or None for a problem that must stay alone."""
    functions = _functions(problem)
    if problem.is_black_box or sum(map(np.size, jax.tree.leaves(problem.data))) > _MAX_DATA_SIZE:
        return None
    for fn in views.users_functions(problem):
        # Under `vmap` every run computes every branch, and a user's function may be costly.
        if is_vectorized or not fn.is_plain:
            return None
    if views.mesh(problem) is not None:
        return None
    outputs = {
        field: tracing.signature(fn.shapes(problem.n_var, problem.data))
        for field, fn in functions.items()
    }
    bare = problem.unchecked(data=None, **dict.fromkeys(functions))
    return tracing.signature(bare), *outputs.items()


class Families:
    """Sorts problems into families. All problems here are from `views.for_compilation`.

    Args:
        problems: Every problem that will be run.
        is_vectorized: Whether their runs will be under `vmap`.
    """

    def __init__(self, problems: Iterable[Problem], is_vectorized: bool) -> None:
        # Problems that differ only in the values of their leaves need one branch between them.
        branches = {tracing.signature(problem): problem for problem in problems}
        groups: dict[Hashable, list[Hashable]] = {}
        for key, problem in branches.items() if len(branches) > 1 else ():
            groups.setdefault(_family_key(problem, is_vectorized) or key, []).append(key)
        self._places: dict[Hashable, tuple[int, list[Problem]]] = {}
        """For each signature: the number of its branch, and a problem for each of the branches."""
        for keys in groups.values():
            for start in range(0, len(keys), _MAX_BRANCHES):
                members = keys[start : start + _MAX_BRANCHES]
                family = [branches[key] for key in members]
                if len(family) > 1:
                    self._places |= {key: (i, family) for i, key in enumerate(members)}

    def member(self, problem: Problem) -> tuple[Problem, int]:
        """The problem with its family's functions, or the problem itself if it has no family.

        The second value says how many leaves the family has put before those of its own data.
        """
        if not self._places or (place := self._places.get(tracing.signature(problem))) is None:
            return problem, 0
        branch, family = place
        data = tuple(problem.data if i == branch else other.data for i, other in enumerate(family))
        switched = {
            field: SwitchedFunction(tuple(getattr(other, field) for other in family))
            for field in _functions(problem)
        }
        member = problem.unchecked(data=(np.int32(branch), data), **switched)
        return member, 1 + len(jax.tree.leaves(data[:branch]))
