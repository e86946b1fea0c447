"""Randomly rotated, shifted and rescaled problems, on which no method gains by following axes."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.problems import Problem

_WRAPPERS: dict[Callable[..., Any], Callable[..., Array]] = {}
"""One wrapper for each suite's function, so that its transformed problems share a program."""


def _transformed_objectives(
    x: Array, data: dict[str, Any], original_fn: Callable[..., Array]
) -> Array:
    """Maps `x` back to the original box, and evaluates it there.

    The new box encloses the rotated original. A point outside the original is clipped to it, and is
    penalised by its distance.
    """
    unit = (data["turn"] * (x / data["stretch"] - data["shift"])).sum(-1) + 0.5
    inside = jnp.clip(unit, 0, 1)
    f = original_fn(data["lower"] + inside * data["span"], data["own"])
    return (f + 10 * jnp.abs(unit - inside).sum()) * data["f_scale"] + data["f_shift"]


def transformed(problem: Problem, seed: int) -> tuple[Problem, Callable[[np.ndarray], np.ndarray]]:
    """Rotates, shifts and rescales a problem's variables at random, and rescales its objectives.

    Returns the new problem, and a function that maps its solutions back to the original variables.
    """
    rng, n_var, span = np.random.default_rng(seed), problem.n_var, problem.upper - problem.lower
    rotation = np.linalg.qr(rng.normal(size=(n_var, n_var)))[0]
    stretch, shift = 10 ** rng.uniform(-3, 3, n_var), rng.uniform(-2, 2, n_var)
    f_scale, half_width = 10 ** rng.uniform(-3, 3, problem.n_obj), abs(rotation).sum(0) / 2
    data = {
        "turn": rotation,
        "stretch": stretch,
        "shift": shift,
        "lower": problem.lower,
        "span": span,
    }
    data |= {"own": problem.data, "f_scale": f_scale, "f_shift": -20 * f_scale}
    fn = _WRAPPERS.setdefault(
        problem.fn, lambda x, data: _transformed_objectives(x, data, problem.fn)
    )
    new_problem = Problem(
        fn,
        (shift - half_width) * stretch,
        (shift + half_width) * stretch,
        data=data,
        name=problem.name,
    )
    return new_problem, lambda x: problem.lower + ((x / stretch - shift) @ rotation.T + 0.5) * span
