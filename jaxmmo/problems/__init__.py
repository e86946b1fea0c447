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
    """The names that `get` takes."""
    return list(FACTORIES)


def parameters(name: str) -> dict[str, Any]:
    """A built-in problem's parameters, with their defaults."""
    factory = FACTORIES[checks.choice("problem", name, FACTORIES)]
    return {key: p.default for key, p in inspect.signature(factory).parameters.items()}


def get(name: str, **given: Any) -> Problem:
    """A built-in problem, in any letter case: `get("multi-polygon", n_obj=6, n_var=4)`."""
    name = checks.choice("problem", name, FACTORIES)
    defaults = parameters(name)
    sizes = {key: given.pop(key) for key in ("n_obj", "n_var") if key in given.keys() - defaults}
    checks.keywords(f"{name} parameter", given, defaults)
    problem = FACTORIES[name](**given)
    for key, size in sizes.items():
        if size != getattr(problem, key):
            raise checks.InputError(f"{name} has {key} = {getattr(problem, key)} here; got {size}")
    assert problem.reference is not None
    reference = dataclasses.replace(problem.reference, recipe=(name, {**defaults, **given}))
    return problem.unchecked(name=name, reference=reference)
