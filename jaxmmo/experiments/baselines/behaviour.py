"""Detects whether a built-in algorithm still computes what it did when its baselines were made.

A trace differs from one release of JAX to the next, and a float32 run from one processor to the
next. So an algorithm is identified by a checksum of the answer of each of some short, seeded runs
in float64. Every point and objective value is rounded to a fine grid as it is evaluated, so that
rounding errors cannot accumulate.

Rounding can still decide a tie, after which a run takes a different course. A run is therefore
recorded only if two differently compiled programs agree on it; such a run is called stable. Only
some of the stable runs have to be reproduced later. A real change to the algorithm alters almost
all of them.
"""

import functools
import itertools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmmo import algorithms, problems
from jaxmmo.algorithms import Algorithm, State
from jaxmmo.algorithms.core import steps
from jaxmmo.base import files
from jaxmmo.kernels import compiler
from jaxmmo.problems import Problem, views

FILE = Path(__file__).with_name("behaviour.json")
POP_SIZE = 40
_PROBLEMS: dict[str, dict[str, int]] = {"MMF11": {}, "MW8": {"n_var": 5}}
"""MMF11 has a local Pareto subset. MW8 has constraints and three objectives."""
_BUDGETS = (200, 600, 2600)
"""The numbers of evaluations of the recorded runs."""
_SEEDS = 24
"""The number of runs for each problem and budget."""
_MIN_STABLE_RUNS = 10
"""A budget is left out if the two programs agree on fewer runs than this."""

Runs = dict[str, dict[str, list[float | None]]]
"""By problem and budget, the checksum of each seed's run, or None if the run is not stable."""


def _round_to_grid(values: jax.Array) -> jax.Array:
    """Rounds to a multiple of 2**-24.

    The offset is not 0.5, so that the midpoint of two grid values, which operators often produce,
    is far from the threshold between rounding up and rounding down.
    """
    return jnp.floor(values * 2**24 + 0.381966) / 2**24


def _run_checksum(
    algorithm: Algorithm, problem: Problem, key: jax.Array, budget: jax.Array
) -> jax.Array:
    """Makes one run, and reduces its answer to a mean, which ignores the order of the solutions."""

    def evaluated(x: jax.Array) -> tuple[Any, ...]:
        x = jnp.clip(_round_to_grid(x), problem.lower, problem.upper)
        return x, *jax.tree.map(_round_to_grid, problem.outcome(x))

    def step(state: State) -> State:
        x, state = algorithm.ask(state, problem)
        return algorithm.tell(state, problem, *evaluated(x))

    first = evaluated(algorithm.sample(key, problem))
    state = algorithm.start(key, problem, *first, evaluations=budget)
    state = jax.lax.while_loop(lambda s: s.evaluations < budget, step, state)
    # Copies of a solution count too: how many there are is part of an algorithm's behaviour.
    answer = steps.read(algorithm, state, problem, distinct=False).answer
    return (answer.x.sum(-1) + answer.f.sum(-1)).mean(where=answer.mask)


def _checksum_function(
    algorithm: Algorithm, label: str, jit: Callable[..., Any]
) -> Callable[[int | str, int], float]:
    """A function from a budget and a seed to that run's checksum. Call it with float64 enabled."""
    program = functools.partial(
        jit(_run_checksum),
        algorithm,
        views.for_compilation(problems.get(label, **_PROBLEMS[label])),
    )
    return lambda budget, seed: float(program(np.array([0, seed], np.uint32), int(budget)))


def _is_close(one: float, other: float) -> bool:
    return abs(one - other) <= 1e-8 * abs(other)


def _record(algorithm: Algorithm, label: str) -> dict[str, list[float | None]]:
    """The checksums of the algorithm's runs on one problem, by budget."""
    tuned, unoptimised = (
        _checksum_function(algorithm, label, jit)
        for jit in (compiler.tuned_jit, compiler.unoptimised_jit)
    )
    recorded_runs = {}
    for budget in _BUDGETS:
        pairs = [(tuned(budget, seed), unoptimised(budget, seed)) for seed in range(_SEEDS)]
        values = [float(f"{a:.10g}") if _is_close(a, b) else None for a, b in pairs]
        if _SEEDS - values.count(None) >= _MIN_STABLE_RUNS:
            recorded_runs[str(budget)] = values
    if not recorded_runs:
        raise RuntimeError(f"rounding decides nearly every run of {algorithm.title} on {label}")
    return recorded_runs


def _enough_runs_repeat(run: Callable[[int], float], values: list[float | None]) -> bool:
    """Whether enough of the stable runs give their recorded checksum again.

    Three quarters must do so if all the runs were stable. The share is lower if fewer were, since
    ties are then common.
    """
    stable = {seed: value for seed, value in enumerate(values) if value is not None}
    needed = max(int(0.75 * len(stable) * (len(stable) / len(values)) ** 2), 1)
    repeated = (seed for seed, value in stable.items() if _is_close(run(seed), value))
    return len(list(itertools.islice(repeated, needed))) == needed


def repeats(algorithm: Algorithm, recorded: Runs) -> bool:
    """Whether the algorithm reproduces the recorded runs, on every problem and budget."""
    with jax.enable_x64(True):
        runners = {
            label: _checksum_function(algorithm, label, compiler.tuned_jit) for label in recorded
        }
        return all(
            _enough_runs_repeat(functools.partial(runners[label], budget), values)
            for label, budgets in recorded.items()
            for budget, values in budgets.items()
        )


def stored() -> dict[str, Runs]:
    """The recorded runs of each algorithm, by its name."""
    return json.loads(FILE.read_bytes()) if FILE.exists() else {}


def update(name: str) -> None:
    """Records the algorithm's runs again, if it has none or does not reproduce them."""
    algorithm = algorithms.get(name, pop_size=POP_SIZE)
    if name not in stored() or not repeats(algorithm, stored()[name]):
        with jax.enable_x64(True):
            runs = {label: _record(algorithm, label) for label in _PROBLEMS}
        files.write_json_lines(FILE, stored() | {name: runs})
