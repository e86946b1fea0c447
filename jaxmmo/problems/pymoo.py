"""Converts a pymoo problem to the arguments of `Problem.black_box`, without importing pymoo."""

from typing import Any

import numpy as np

from jaxmmo.base.errors import InputError
from jaxmmo.base.outcome import Outcome
from jaxmmo.problems.variables import Choice, Integer, Real, Variable

_OUTPUTS = ["F", "G", "H"]
"""pymoo's names for the objectives, the inequalities and the equalities."""


class PymooFunction:
    """Evaluates a pymoo problem.

    Attributes:
        problem: The pymoo problem.
        dtype: The type that a batch of points is cast to. It is None for a problem with mixed
            variables, which is given one dict at a time.
    """

    def __init__(self, problem: Any, dtype: type | None) -> None:
        self.problem, self.dtype, self.__name__ = problem, dtype, type(problem).__name__

    def __call__(self, x: Any) -> Outcome:
        if self.dtype is not None:
            return Outcome(*self.problem.evaluate(x.astype(self.dtype), return_values_of=_OUTPUTS))
        design = np.array([{name: x[str(name)] for name in self.problem.vars}])
        outputs = self.problem.evaluate(design, return_values_of=_OUTPUTS)
        return Outcome(*(rows[0] for rows in outputs))


def _variable(name: str, variable: Any) -> Variable:
    kinds = {kind.__name__ for kind in type(variable).__mro__}
    if "Binary" in kinds:
        return Choice([False, True])
    if "Choice" in kinds:
        return Choice(variable.options)
    if not kinds & {"Real", "Integer"} or None in tuple(variable.bounds):
        raise InputError(f"from_pymoo needs bounds or options for the variable {name!r}")
    return (Integer if "Integer" in kinds else Real)(*variable.bounds)


def as_black_box(problem: Any) -> dict[str, Any]:
    """The keyword arguments of `Problem.black_box` for a pymoo problem."""
    if not all(hasattr(problem, name) for name in ("xl", "n_obj", "evaluate")):
        raise InputError(f"from_pymoo takes a pymoo problem; got {problem!r}")
    common = {"n_obj": problem.n_obj, "name": type(problem).__name__}
    if getattr(problem, "vars", None):
        space = {str(name): _variable(name, variable) for name, variable in problem.vars.items()}
        return common | {"fn": PymooFunction(problem, None), "space": space}
    kind = np.dtype(getattr(problem, "vtype", None) or float).kind
    lower, upper = ([0] * problem.n_var, 1) if kind == "b" else (problem.xl, problem.xu)
    if lower is None or upper is None:
        raise InputError("from_pymoo needs a pymoo problem with numeric bounds xl and xu")
    dtype = {"b": bool, "i": int, "u": int}.get(kind, float)
    return common | {
        "fn": PymooFunction(problem, dtype),
        "lower": lower,
        "upper": upper,
        "batch": True,
        "integer": dtype is not float,
    }
