"""What the runner needs from a problem: copies of it to compile, and facts about its functions."""

from typing import TYPE_CHECKING, Any

import jax
from jax.sharding import Mesh

from jaxmmo.base import meshes, tracing
from jaxmmo.problems import arguments
from jaxmmo.problems.black_box import BlackBox
from jaxmmo.problems.function import BuiltInFunction
from jaxmmo.problems.traced_function import TracedFunction

if TYPE_CHECKING:
    from jaxmmo.problems.problem import Problem

FUNCTION_FIELDS = "fn", "constraint_fn", "equality_fn", "repair_fn", "feature_fn"


def encoded(problem: "Problem") -> "Problem":
    """The problem with a plain box over its encoded axes, for points that were never decoded.

    It cannot compute features, so the points that it is told must have theirs appended already.
    """
    if problem.feature_fn is not None:
        problem = problem.unchecked(feature_fn=None)
    if not problem.space:
        return problem
    lower, upper, integer, *kinds = problem.encoding.axes
    return problem.unchecked(
        space=None, lower=lower, upper=upper, integer=integer, axis_kinds=tuple(kinds)
    )


def without_functions(problem: "Problem") -> "Problem":
    """The encoded problem with no functions, for a program whose points are evaluated elsewhere."""
    removed = dict.fromkeys(("constraint_fn", "equality_fn", "repair_fn", "tolerance", "data"))
    return encoded(problem).unchecked(fn=BlackBox(None, problem.n_obj), n_con=0, **removed)


def for_compilation(problem: "Problem") -> "Problem":
    """The problem as the argument of a compiled program.

    Its functions are traced now, so that they use the current values of whatever they read. Its
    names are removed, so that problems that differ only in their names share one program.
    """
    unnamed = problem.unchecked(name="", variables=(), objectives=(), reference=None)
    if problem.is_black_box:
        return without_functions(unnamed)
    data, functions = arguments.as_arrays(problem.data), vars(problem)
    traced = {
        field: functions[field] and functions[field].snapshot(problem.n_var, data)
        for field in FUNCTION_FIELDS
    }
    return unnamed.unchecked(data=data, **traced)


def traces(problem: "Problem") -> list[tracing.Trace]:
    """What each of the problem's JAX functions computes now. A black box has none."""
    if problem.is_black_box:
        return []
    current = for_compilation(problem)
    return [fn.traced(problem.n_var, current.data) for fn in _functions(current)]


def function_digests(problem: "Problem") -> dict[str, str] | None:
    """By field, what each JAX function computes, for a problem from `for_compilation`.

    The digests are the same in every process. The result is None if they would not identify the
    functions, as with a callback, or with `batch=True`, whose trace depends on the number of rows.
    """
    digests = {}
    for field in () if problem.is_black_box else FUNCTION_FIELDS:
        if (fn := getattr(problem, field)) is None:
            continue
        if not (type(fn) is BuiltInFunction or (type(fn) is TracedFunction and fn.is_plain)):
            return None
        if (trace := fn.traced(problem.n_var, problem.data)).opaque:
            return None
        digests[field] = f"{trace.digest} {jax.tree.structure(trace.shapes)}"
    return digests


def calls_back(problem: "Problem") -> bool:
    """Whether one of the problem's JAX functions calls Python through a callback."""
    return any(fn.calls_back for fn in _functions(for_compilation(problem)))


def users_functions(problem: "Problem") -> list[TracedFunction]:
    """The snapshots of the user's own JAX functions, in a problem from `for_compilation`."""
    return [fn for fn in _functions(problem) if isinstance(fn, TracedFunction)]


def mesh(problem: "Problem") -> Mesh | None:
    """The devices over which a problem from `for_compilation` spreads each evaluation, if any."""
    used = [fn.trace.mesh for fn in users_functions(problem)]
    return meshes.common([*used, meshes.of_arrays(problem.data), meshes.of_context()])


def is_named(problem: "Problem") -> bool:
    """Whether the user chose the problem's name. By default it is that of the function."""
    return problem.name != getattr(getattr(problem.fn, "fn", None), "__name__", "problem")


def _functions(problem: "Problem") -> list[Any]:
    return [fn for field in FUNCTION_FIELDS if (fn := getattr(problem, field))]
