"""Calls a problem's functions on a batch of points, whether they are JAX code or a black box."""

import contextlib
import secrets
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.kernels import random
from jaxmmo.problems import arguments, views
from jaxmmo.problems.black_box_outputs import Tolerance
from jaxmmo.problems.calls import EvaluationQueue
from jaxmmo.problems.conventions import as_parts
from jaxmmo.problems.function import JaxFunction

if TYPE_CHECKING:
    from jaxmmo.problems.problem import Problem

DEFAULT_TOLERANCE = 1e-4
"""How near to 0 an equality constraint must be, unless the user says otherwise."""
FIXED_KEY = np.zeros(2, np.uint32)
"""The key for the library's own calls of a noisy function outside a run, which must repeat."""


def checked_points(problem: "Problem", x: Any) -> Any:
    """The `x` of an array or of designs. Its last axis must have the problem's variables."""
    x = problem.encoding.points(x)
    if x.shape[-1:] != (problem.n_var,):
        raise InputError(
            f"x must have shape (..., {problem.n_var}) for {problem.name}; got {x.shape}"
        )
    return x


def objectives(problem: "Problem", x: Any, key: Any = None) -> Any:
    """The objectives alone. A JAX problem's separate constraint functions are not called."""
    key = _noise_key(problem, x, key)
    if problem.is_black_box:
        return _call_black_box(problem, x, key)["f"]
    return as_parts(apply(problem, problem.fn, x, key))["f"]


def all_outputs(problem: "Problem", x: Any, key: Any = None) -> dict[str, Any]:
    """The objectives as "f", and any inequalities "g", equalities "h" and "extras", in a dict."""
    key = _noise_key(problem, x, key)
    if problem.is_black_box:
        return _call_black_box(problem, x, key)
    outputs = as_parts(apply(problem, problem.fn, x, key))
    for name, fn in (("g", problem.constraint_fn), ("h", problem.equality_fn)):
        if fn:
            before = [outputs[name]] if name in outputs else []
            outputs[name] = jnp.concatenate([*before, apply(problem, fn, x, key)], -1)
    return {name: v for name, v in outputs.items() if name == "extras" or v.shape[-1]}


def _noise_key(problem: "Problem", x: Any, key: Any) -> Any:
    """The raw key from which each point's own is derived, or None if the problem is not noisy."""
    if not problem.noisy:
        return None
    if key is not None:
        return random.as_key(key)
    if checks.is_traced(x) and not problem.is_black_box:
        raise InputError(
            f"{problem.name} is noisy, so inside jit or vmap it needs a key: evaluate(x, key=key)"
        )
    return np.array([secrets.randbits(32), secrets.randbits(32)], np.uint32)


def extras(problem: "Problem", x: np.ndarray) -> dict[str, np.ndarray]:
    """The extra outputs of a user's JAX function at these points. Other problems have none here."""
    if problem.reference or problem.is_black_box:
        return {}
    if not as_parts(problem.fn.shapes(problem.n_var, problem.data)).get("extras"):
        return {}
    x = problem.encoding.to_device(x)
    return dict(jax.device_get(_compiled_extras(views.for_compilation(problem), x)))


def equality_tolerance(problem: "Problem") -> Tolerance:
    """The tolerance for values of h that a user supplies. The problem itself may have none."""
    return DEFAULT_TOLERANCE if problem.tolerance is None else problem.tolerance


def open_calls(problem: "Problem") -> contextlib.closing[EvaluationQueue]:
    """A context manager for calling a black box. On exit it stops any workers that it started."""
    return contextlib.closing(EvaluationQueue(problem.fn, problem.space, problem.tolerance))


def _call_black_box(problem: "Problem", x: Any, key: Any) -> dict[str, np.ndarray]:
    if checks.is_traced(x):
        raise InputError("a black box cannot run inside jit: use minimize, or ask and tell")
    x = np.asarray(checked_points(problem, x), float)
    points = x.reshape(-1, problem.n_var)
    keys = None if key is None else np.asarray(random.split(key, len(points)))
    with open_calls(problem) as calls:
        outputs = calls.evaluate(points, keys)
    parts = {"f": outputs.f} | ({"g": outputs.g} if problem.n_con or outputs.g.size else {})
    parts |= {"h": outputs.h} if outputs.h.size else {}
    return {key: v.reshape(*x.shape[:-1], v.shape[-1]) for key, v in parts.items()}


def apply(problem: "Problem", fn: JaxFunction, x: Any, key: Any = None) -> Any:
    """One of the problem's JAX functions, mapped over all the leading axes of `x`."""
    x = jnp.asarray(problem.encoding.to_device(checked_points(problem, x)), float)
    data = jax.tree.map(jnp.asarray, arguments.as_arrays(problem.data))
    points = x.reshape(-1, problem.n_var)
    keys = None if key is None else random.split(key, len(points))
    rows = fn.snapshot(problem.n_var, data, len(points)).rows(points, data, keys)
    return jax.tree.map(lambda a: a.reshape(x.shape[:-1] + a.shape[1:]), rows)


compiled_objectives = jax.jit(lambda problem, x: objectives(problem, x, FIXED_KEY))
"""`objectives` under `jit`, for a problem from `views.for_compilation`."""
_compiled_extras = jax.jit(lambda problem, x: all_outputs(problem, x, FIXED_KEY)["extras"])
