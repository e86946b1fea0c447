"""Variants of Atlas that lack one component, and randomly transformed problems to test it on.

Stored studies contain the names and fields of these classes, so they must not change.
"""

from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.algorithms import Atlas
from jaxmmo.algorithms.atlas.atlas import Memory
from jaxmmo.algorithms.atlas.chart import CLEARLY_DOMINATED, LOCAL
from jaxmmo.algorithms.atlas.survey import LANDS_FROM, Survey
from jaxmmo.operators.context import Context
from jaxmmo.problems import Problem

PARTS = "nothing", "vanguard", "explorer", "earned share", "climbers", "probes", "landing"
"""The components that can be removed. These names label the rows of the ablation table.

The vanguard is the convergence archive, and the explorer is the search for Pareto subsets. The
earned share is the adaptive division of evaluations between those two. Climbers are the pattern
search, probes are the hill-valley test, and the landing is the final subset selection.
"""

_WRAPPERS: dict[Callable[..., Any], Callable[..., Array]] = {}
"""One wrapper for each suite's function, so that its transformed problems share a program."""


class Ablated(Atlas):
    """Atlas without one of its components.

    Attributes:
        without: The index in `PARTS` of the component to remove. It is a float, and so a leaf of
            the pytree, so that all the variants share one compiled program.
    """

    without: float = 0.0

    def _lacks(self, part: str) -> bool | Array:
        return self.without == PARTS.index(part)

    def share(self, memory: Memory, context: Context) -> Array:
        """The convergence archive's share of the evaluations: fixed if a related part is
        removed."""
        lacks = [self._lacks(part) for part in ("vanguard", "explorer", "earned share")]
        return jnp.select(lacks, [0.0, 1.0, 0.5], super().share(memory, context))

    def prepare(self, memory: Memory, context: Context) -> Memory:
        """Changes what Atlas sees of its memory and progress, so that the removed part is idle."""
        survey = memory.explorer
        assert isinstance(survey, Survey)
        trusted = self._lacks("probes") & (survey.chart.standing == CLEARLY_DOMINATED)
        survey = survey._replace(
            chart=survey.chart._replace(standing=jnp.where(trusted, LOCAL, survey.chart.standing)),
            climbing=jnp.where(self._lacks("climbers"), False, survey.climbing),
        )
        progress = jnp.where(self._lacks("landing"), LANDS_FROM / 2, context.progress)
        return super().prepare(
            memory._replace(explorer=survey), context.unchecked(progress=progress)
        )


class Unscreened(Atlas):
    """Atlas without its surrogate preselection."""

    name = "Atlas without its screen"

    def fitted(self, problem: Problem, evaluations: int | None, given: int = 0) -> Self:
        """Atlas as it is fitted to the budget, with preselection turned off."""
        pace = super().fitted(problem, evaluations, given).pace
        return self.unchecked(_pace=pace._replace(screens=False))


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
