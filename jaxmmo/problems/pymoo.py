"""Converts a pymoo problem to the arguments of `Problem.black_box`, without importing pymoo."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxmmo.base.errors import InputError
from jaxmmo.base.outcome import Outcome
from jaxmmo.problems.space import Space
from jaxmmo.problems.variables import Choice, Integer, Permutation, Real, Variable

_OUTPUTS = ["F", "G", "H"]
"""pymoo's names for the objectives, the inequalities and the equalities."""
_PERMUTATION_PROBLEMS = {"FlowshopScheduling", "TravelingSalesman"}
"""pymoo declares these as integers, with bounds that do not fit. Only its operators keep orders."""
_BINARY_PROBLEMS = {"ZDT5"}
"""pymoo declares these as real, although they are defined on bits."""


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
            return Outcome(*self._evaluate(x.astype(self.dtype)))
        design = np.array([{name: x[str(name)] for name in self.problem.vars}])
        return Outcome(*(None if rows is None else rows[0] for rows in self._evaluate(design)))

    def _evaluate(self, x: np.ndarray) -> list[Any]:
        # A wrapper such as `ConstraintsAsPenalty` needs all three asked for, and returns only F.
        outputs = self.problem.evaluate(x, return_values_of=_OUTPUTS, return_as_dictionary=True)
        return [outputs.get(name) for name in _OUTPUTS]


class PymooFunctionOfDesigns(PymooFunction):
    """Evaluates a pymoo problem that takes arrays, on designs from a space.

    Attributes:
        names: The variables in their order, if a design is a flat dict. For any other pytree it is
            None, and the order is that of the leaves.
        shapes: The shape of each variable.
    """

    def __init__(self, problem: Any, dtype: type, space: Space) -> None:
        super().__init__(problem, dtype)
        # The space itself is not kept, since a stored run cannot identify JAX's description of it.
        self.names = space.tree.names if space.tree.structure is None else None
        self.shapes = [variable.shape for variable in space.tree.variables]

    def __call__(self, x: Any) -> Outcome:
        values = jax.tree.leaves(x) if self.names is None else [x[name] for name in self.names]
        columns = [
            np.reshape(value, (*np.shape(value)[: np.ndim(value) - len(shape)], -1))
            for value, shape in zip(values, self.shapes, strict=True)
        ]
        return super().__call__(np.concatenate(columns, -1))


def _variable(name: str, variable: Any) -> Variable:
    kinds = {kind.__name__ for kind in type(variable).__mro__}
    if "Binary" in kinds:
        return Choice([False, True])
    if "Choice" in kinds:
        return Choice(variable.options)
    if not kinds & {"Real", "Integer"} or None in tuple(variable.bounds):
        raise InputError(f"from_pymoo needs bounds or options for the variable {name!r}")
    return (Integer if "Integer" in kinds else Real)(*variable.bounds)


def _families(problem: Any) -> set[str]:
    """The names of pymoo's own classes that the problem belongs to."""
    return {kind.__name__ for kind in type(problem).__mro__ if kind.__module__.startswith("pymoo.")}


def _declared_type(problem: Any) -> type:
    """The type of the entries of the problem's points: `bool`, `int` or `float`."""
    if _families(problem) & _BINARY_PROBLEMS:
        return bool
    # pymoo keeps the keywords that it does not know in `data`. `type_var` is an older `vtype`.
    keywords = getattr(problem, "data", None)
    older = keywords.get("type_var") if isinstance(keywords, dict) else None
    kind = np.dtype(getattr(problem, "vtype", None) or older or float).kind
    return {"b": bool, "i": int, "u": int}.get(kind, float)


def _type_of_points(space: Space, declared: type) -> type:
    """The type of the array that holds a design. A problem may use it as indices or as a mask."""
    options = [option for _, choice in space.choices() for option in choice.options]
    if space.is_real.any() or any(option % 1 for option in options):
        return float
    are_bits = (space.lower >= 0).all() and (space.upper <= 1).all()
    are_flags = all(isinstance(kind, Choice) for kind in space.kinds) and all(
        isinstance(option, bool) for option in options
    )
    return bool if are_flags or (are_bits and declared is bool) else int


def _with_named_variables(problem: Any, given: Any) -> dict[str, Any]:
    """The arguments for a problem with mixed variables, which takes a dict."""
    if given is None:
        given = {str(name): _variable(name, variable) for name, variable in problem.vars.items()}
    elif not isinstance(given, Mapping) or any(str(name) not in given for name in problem.vars):
        names = ", ".join(map(str, problem.vars))
        raise InputError(f"this pymoo problem names its variables: space must be a dict of {names}")
    return {"fn": PymooFunction(problem, None), "space": given}


def _with_space(problem: Any, given: Any) -> dict[str, Any]:
    """The arguments for a problem that takes arrays, whose columns are those of the given space."""
    space = Space(given)
    if len(space.names) != problem.n_var:
        raise InputError(
            f"space has {len(space.names)} columns, but the pymoo problem has n_var={problem.n_var}"
        )
    for column, choice in space.choices():
        if not choice.is_numeric:
            raise InputError(
                f"this pymoo problem takes an array, so the options of {space.names[column]!r} "
                "must be numbers"
            )
    dtype = _type_of_points(space, _declared_type(problem))
    return {"fn": PymooFunctionOfDesigns(problem, dtype, space), "space": given, "batch": True}


def _with_bounds(problem: Any) -> dict[str, Any]:
    """The arguments for a problem that takes arrays, in the box that it declares."""
    dtype, n = _declared_type(problem), problem.n_var
    lower, upper = ([0] * n, 1) if dtype is bool else (problem.xl, problem.xu)
    if lower is None or upper is None:
        raise InputError(
            "from_pymoo needs a pymoo problem with numeric bounds xl and xu, or else space="
        )
    has_bounds_of_order = any(np.all(np.equal(upper, last)) for last in (n - 1, n))
    if dtype is int and n > 2 and has_bounds_of_order and not np.any(lower):
        warnings.warn(
            f"{type(problem).__name__} has the bounds of a permutation, but is searched as {n} "
            f"integers that may repeat. If it takes an order, pass space=Permutation({n}). If not, "
            f"space=Integer(0, {int(np.max(upper))}, shape={n}) says so without this warning.",
            stacklevel=4,
        )
    return {
        "fn": PymooFunction(problem, dtype),
        "lower": lower,
        "upper": upper,
        "batch": True,
        "integer": dtype is not float,
    }


def as_black_box(problem: Any, space: Any = None) -> dict[str, Any]:
    """The keyword arguments of `Problem.black_box` for a pymoo problem, and the user's `space`."""
    if not all(hasattr(problem, name) for name in ("xl", "n_obj", "evaluate")):
        raise InputError(f"from_pymoo takes a pymoo problem; got {problem!r}")
    name, families = type(problem).__name__, _families(problem)
    if "DynamicProblem" in families:
        warnings.warn(
            f"{name} is a dynamic problem, and jaxmmo does not advance its time: it is solved as "
            "it is now",
            stacklevel=3,
        )
    common = {"n_obj": problem.n_obj, "name": name}
    if getattr(problem, "vars", None):
        return common | _with_named_variables(problem, space)
    if space is None and families & _PERMUTATION_PROBLEMS and _declared_type(problem) is int:
        space = Permutation(problem.n_var)
    return common | (_with_bounds(problem) if space is None else _with_space(problem, space))
