"""Control flow inside a generation."""

import jax
import numpy as np

from jaxmmo.kernels import platform, turns


def test_only_if_updates_only_the_runs_whose_condition_holds():
    """Under `vmap`, a run whose condition is false keeps its value."""
    update = jax.vmap(lambda condition, value: turns.only_if(condition, lambda a: a + 1, value))
    assert update(np.array([True, False]), np.zeros(2)).tolist() == [1, 0]


def test_on_an_accelerator_a_rare_branch_runs_only_if_some_run_needs_it():
    calls = []

    def choose(condition, value):
        def rare():
            jax.debug.callback(lambda: calls.append(1))
            return value + 10

        return turns.rare_branch(condition, rare, lambda: value - 1)

    with platform.targeting("gpu"):
        batched = jax.jit(jax.vmap(choose))
        for conditions, wanted in (([False, False], [0, 1]), ([False, True], [0, 12])):
            assert batched(np.array(conditions), np.array([1, 2])).tolist() == wanted
            jax.effects_barrier()
            assert len(calls) == any(conditions)
