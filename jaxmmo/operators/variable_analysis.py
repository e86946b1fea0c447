"""The decision variable analysis of TriMOEA-TA&R (Liu, Yen & Gong 2019).

It finds the independent convergence-related variables: those that change only a solution's distance
from the front, and that can be optimised separately from the rest. There are two phases:

1. Sampling. Each variable is varied alone, from a random base point. It is a candidate if it
   changes the objectives, and no two of its samples trade one objective off against another.
2. Interaction trials. The variable is changed twice in the same way: once before and once after all
   the variables that are not candidates have been changed. A candidate is accepted if the same
   change never improves an objective in one case and worsens it in the other.

The points of the analysis replace the algorithm's children in its first generations, so they count
towards the budget.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.kernels import random
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population

_SAMPLES = 20
"""The samples of each variable in the first phase."""
_TRIALS = 6
"""The interaction trials of each variable in the second phase. A trial evaluates four points."""


class VariableAnalysis(NamedTuple):
    """The state of the analysis. It is part of TriMOEA's memory, so checkpoints use these names.

    Attributes:
        key: The random key from which all the points of the analysis are derived.
        swept: The objectives of the first phase's samples, variable by variable. A row is NaN
            until its point has been evaluated.
        crossed: The same for the points of the interaction trials.
        candidates: The variables that pass the first phase, on the samples so far.
        converging: The variables that pass both phases. It is all false until the analysis ends.
    """

    key: Key
    swept: Float[Array, "sample obj"]
    crossed: Float[Array, "trial_point obj"]
    candidates: Bool[Array, " var"]
    converging: Bool[Array, " var"]

    @classmethod
    def new(cls, key: Key, context: Context) -> "VariableAnalysis":
        """The state before any point has been evaluated."""
        n_var = len(context.lower)
        return cls(
            key=key,
            swept=jnp.full((n_var * _SAMPLES, context.n_obj), jnp.nan),
            crossed=jnp.full((n_var * 4 * _TRIALS, context.n_obj), jnp.nan),
            candidates=jnp.zeros(n_var, bool),
            converging=jnp.zeros(n_var, bool),
        )

    def _rows(self, size: int, context: Context) -> tuple[Int[Array, " pop"], Int[Array, " pop"]]:
        """The row of each of this generation's `size` children, in `swept` and in `crossed`.

        A row outside a table means that the child is not part of that phase. The trials need the
        candidates, so they start in the generation after the last sample.
        """
        sampling_generations = -(-len(self.swept) // size)
        n_points = len(self.swept) + len(self.crossed)
        # After the analysis the generation is capped, so that the row numbers cannot overflow.
        generation = jnp.minimum(context.generation, n_points // size + 2)
        sample_row = generation * size + indices(size)
        trial_row = (generation - sampling_generations) * size + indices(size)
        return sample_row, trial_row

    def replace_with_samples(
        self, x: Float[Array, "pop var"], context: Context
    ) -> Float[Array, "pop var"]:
        """Replaces the children `x` by the points that the analysis needs in this generation."""
        size, n_var = x.shape
        keys = random.split(self.key, 4)
        sample_row, trial_row = (rows[:, None] for rows in self._rows(size, context))

        def random_point(key: Key, number: Array) -> Array:
            """A point of the unit box. The same number gives the same point in any generation."""
            return random.uniform_at(key, number * n_var + indices(n_var))

        # A variable's samples are stratified: there is one in each equal interval of its range.
        value = (sample_row % _SAMPLES + random.uniform_at(keys[0], sample_row)) / _SAMPLES
        is_sampled = sample_row // _SAMPLES == indices(n_var)
        samples = jnp.where(is_sampled, value, random_point(keys[1], sample_row // _SAMPLES))

        # A trial's four points are a base point, then that point with the tested variable changed,
        # with the variables that are not candidates changed, and with both changed.
        is_tested = trial_row // (4 * _TRIALS) == indices(n_var)
        is_changed = jnp.where(
            is_tested, trial_row % 2 == 1, ~self.candidates & (trial_row % 4 >= 2)
        )
        changed_point = random_point(keys[2], trial_row // 4)
        base_point = random_point(keys[3], trial_row // 4)
        trial_points = jnp.where(is_changed, changed_point, base_point)

        is_trial = (trial_row >= 0) & (trial_row < len(self.crossed))
        x = jnp.where(is_trial, context.point(trial_points), x)
        return jnp.where(sample_row < len(self.swept), context.point(samples), x)

    def record(self, children: Population, context: Context) -> "VariableAnalysis":
        """Records the objectives of this generation's children, and classifies the variables."""
        sample_row, trial_row = self._rows(children.size, context)
        is_usable = context.if_asked(children.valid, False)
        n_var = len(self.candidates)

        def with_children(table: Array, rows: Array) -> Array:
            rows = jnp.where(is_usable & (rows >= 0), rows, len(table))
            return table.at[rows].set(children.f, mode="drop")  # Rows past the end are ignored.

        samples = with_children(self.swept, sample_row)
        trials = with_children(self.crossed, trial_row)

        # Entry (v, i, j): whether sample i of variable v is better than sample j in any objective.
        f = samples.reshape(n_var, _SAMPLES, -1)
        is_better = (f[:, :, None] < f[:, None]).any(-1)
        has_trade_off = (is_better & is_better.swapaxes(1, 2)).any((1, 2))
        candidates = ~has_trade_off & is_better.any((1, 2))

        # The axes are: variable, trial, others changed or not, variable changed or not, objective.
        f = trials.reshape(n_var, _TRIALS, 2, 2, -1)
        effect = jnp.sign(f[:, :, :, 1] - f[:, :, :, 0])
        is_independent = ~(effect[:, :, 0] * effect[:, :, 1] < 0).any((1, 2))

        is_finished = trial_row[-1] + 1 >= len(trials)
        converging = candidates & is_independent & is_finished
        return VariableAnalysis(self.key, samples, trials, candidates, converging)
