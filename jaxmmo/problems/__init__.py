"""`Problem`, and the built-in problems by name."""

import dataclasses
import inspect
from typing import Any

from jaxmmo.base import checks
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.suites import FACTORIES
from jaxmmo.problems.suites.distance import mmdmp

__all__ = ["Problem", "get", "mmdmp", "names", "parameters"]


def names() -> list[str]:
    """Lists the built-in problems. docs/problems.md gives their sizes and sources.

    Returns:
        The names that `get` takes.

    Examples:
        >>> [name for name in mmo.problems.names() if name.startswith("ZDT")]
        ['ZDT1', 'ZDT2', 'ZDT3', 'ZDT4', 'ZDT6']
    """
    return list(FACTORIES)


def parameters(name: str) -> dict[str, Any]:
    """Lists the parameters of a built-in problem.

    Args:
        name: One of `names()`, in any letter case.

    Returns:
        The default of each parameter, by name. A default of None depends on the other parameters.

    Examples:
        >>> mmo.problems.parameters("multi-polygon")
        {'n_obj': 6, 'n_var': 2}
    """
    factory = FACTORIES[checks.choice("problem", name, FACTORIES)]
    return {key: p.default for key, p in inspect.signature(factory).parameters.items()}


def get(name: str, **given: Any) -> Problem:
    """Builds a built-in problem.

    Args:
        name: One of `names()`, in any letter case.
        **given: Values for the problem's `parameters`. A problem of fixed size also accepts `n_obj`
            and `n_var`, if they equal its own.

    Returns:
        The problem, with whatever is known of its Pareto set and Pareto front.

    Examples:
        >>> mmo.problems.get("multi-polygon", n_obj=3, n_var=4)
        Problem('multi-polygon', n_var=4, n_obj=3)
    """
    name = checks.choice("problem", name, FACTORIES)
    defaults = parameters(name)
    not_parameters = given.keys() - defaults
    fixed_sizes = {key: given.pop(key) for key in ("n_obj", "n_var") if key in not_parameters}
    checks.keywords(f"{name} parameter", given, defaults)
    problem = FACTORIES[name](**given)
    for key, size in fixed_sizes.items():
        if size != getattr(problem, key):
            raise checks.InputError(f"{name} has {key} = {getattr(problem, key)} here; got {size}")
    assert problem.reference is not None
    reference = dataclasses.replace(problem.reference, recipe=(name, {**defaults, **given}))
    return problem.unchecked(name=name, reference=reference)
