"""Atlas with one part taken out, and problems that have been moved out of their usual frame."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.algorithms import Atlas
from jaxmmo.algorithms.atlas.atlas import Memory
from jaxmmo.algorithms.atlas.chart import CLEARLY_DOMINATED, LOCAL
from jaxmmo.algorithms.atlas.survey import LANDS_FROM, Survey
from jaxmmo.operators.population import Context
from jaxmmo.problems import Problem

PARTS = "nothing", "vanguard", "explorer", "earned share", "climbers", "probes", "landing"


class Ablated(Atlas):
    """`without` is a position in `PARTS`. It is a number, so that one program serves them all."""

    without: float = 0.0

    def _lacks(self, part: str) -> Any:
        return self.without == PARTS.index(part)

    def share(self, memory: Memory, context: Context) -> Array:
        lacks = [self._lacks(part) for part in ("vanguard", "explorer", "earned share")]
        return jnp.select(lacks, [0.0, 1.0, 0.5], super().share(memory, context))

    def prepare(self, memory: Memory, context: Context) -> Memory:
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
    name = "Atlas without its screen"

    def fitted(self, problem: Problem, evaluations: int | None, given: int = 0) -> Self:
        pace = super().fitted(problem, evaluations, given).pace
        return self.unchecked(_pace=pace._replace(screens=False))


def _moved_objectives(x: Array, data: dict[str, Any], inner: Any) -> Array:
    unit = (data["turn"] * (x / data["stretch"] - data["shift"])).sum(-1) + 0.5
    inside = jnp.clip(unit, 0, 1)
    f = inner(data["lower"] + inside * data["span"], data["own"])
    return (f + 10 * jnp.abs(unit - inside).sum()) * data["f_scale"] + data["f_shift"]


def moved(problem: Problem, seed: int) -> tuple[Problem, Any]:
    """The problem turned, shifted and rescaled at random, and the map back to its own variables."""
    rng, d, span = np.random.default_rng(seed), problem.n_var, problem.upper - problem.lower
    turn = np.linalg.qr(rng.normal(size=(d, d)))[0]
    stretch, shift = 10 ** rng.uniform(-3, 3, d), rng.uniform(-2, 2, d)
    f_scale, half = 10 ** rng.uniform(-3, 3, problem.n_obj), abs(turn).sum(0) / 2
    data = {"turn": turn, "stretch": stretch, "shift": shift, "lower": problem.lower, "span": span}
    data |= {"own": problem.data, "f_scale": f_scale, "f_shift": -20 * f_scale}
    fn = _FUNCTIONS.setdefault(problem.fn, lambda x, data: _moved_objectives(x, data, problem.fn))
    found = Problem(
        fn, (shift - half) * stretch, (shift + half) * stretch, data=data, name=problem.name
    )
    return found, lambda x: problem.lower + ((x / stretch - shift) @ turn.T + 0.5) * span


_FUNCTIONS: dict[Any, Any] = {}
"""One wrapper for each suite's function, so that its problems share a program."""
