"""A pymoo problem, as the arguments of a black box."""

import functools
from typing import Any

import numpy as np

from jaxmmo.base.errors import InputError
from jaxmmo.base.outcome import Outcome
from jaxmmo.problems.variables import Choice, Integer, Real, Variable

_OUTPUTS = ["F", "G", "H"]


def _of_rows(problem: Any, dtype: type, x: np.ndarray) -> Outcome:
    return Outcome(*problem.evaluate(x.astype(dtype), return_values_of=_OUTPUTS))


def _of_design(problem: Any, design: dict[str, Any]) -> Outcome:
    own = {name: design[str(name)] for name in problem.vars}
    return Outcome(
        *(rows[0] for rows in problem.evaluate(np.array([own]), return_values_of=_OUTPUTS))
    )


def _variable(name: str, theirs: Any) -> Variable:
    kinds = {kind.__name__ for kind in type(theirs).__mro__}
    if "Binary" in kinds:
        return Choice([False, True])
    if "Choice" in kinds:
        return Choice(theirs.options)
    if not kinds & {"Real", "Integer"} or None in tuple(theirs.bounds):
        raise InputError(f"from_pymoo needs bounds or options for the variable {name!r}")
    return (Integer if "Integer" in kinds else Real)(*theirs.bounds)


def as_black_box(problem: Any) -> dict[str, Any]:
    if not all(hasattr(problem, name) for name in ("xl", "n_obj", "evaluate")):
        raise InputError(f"from_pymoo takes a pymoo problem; got {problem!r}")
    shared = {"n_obj": problem.n_obj, "name": type(problem).__name__}
    if getattr(problem, "vars", None):
        space = {str(name): _variable(name, theirs) for name, theirs in problem.vars.items()}
        return shared | {"fn": functools.partial(_of_design, problem), "space": space}
    kind = np.dtype(getattr(problem, "vtype", None) or float).kind
    lower, upper = ([0] * problem.n_var, 1) if kind == "b" else (problem.xl, problem.xu)
    if lower is None or upper is None:
        raise InputError("from_pymoo needs a pymoo problem with numeric bounds xl and xu")
    dtype = {"b": bool, "i": int, "u": int}.get(kind, float)
    fn = functools.partial(_of_rows, problem, dtype)
    return shared | {
        "fn": fn,
        "lower": lower,
        "upper": upper,
        "batch": True,
        "integer": dtype is not float,
    }
