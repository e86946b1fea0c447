"""What each built-in algorithm computes, as numbers that hold across machines and JAX releases.

A trace differs from one release of JAX to the next, and a float32 run from one processor to the
next. So an algorithm is known by the answers of some short, seeded runs in float64. Each point and
value is put on a fine grid as it is evaluated, so that rounding errors cannot build up.

Rounding can still decide a tie, and send a run another way. Therefore only the runs are recorded
on which two differently compiled programs agree, and only some of those have to be repeated. A
change of method leaves almost none of them as they were.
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
from jaxmmo.base import files
from jaxmmo.kernels import compiler
from jaxmmo.problems import Problem, views

FILE = Path(__file__).with_name("behaviour.json")
POP_SIZE = 40
_PROBLEMS: dict[str, dict[str, int]] = {"MMF11": {}, "MW8": {"n_var": 5}}
"""One has a local Pareto subset. The other has constraints and three objectives."""
_BUDGETS, _SEEDS = (200, 600, 2600), 24
_FEWEST_STABLE = 10
"""A budget is left out if the two programs agree on fewer runs than this."""

Runs = dict[str, dict[str, list[float | None]]]
"""By problem and budget, a number for each seed's answer; or None where rounding decides it."""


def _on_grid(values: jax.Array) -> jax.Array:
    """The shift keeps the middle of two grid points away from the edge between them."""
    return jnp.floor(values * 2**24 + 0.381966) / 2**24


def _run(algorithm: Algorithm, problem: Problem, key: Any, budget: Any) -> jax.Array:
    """A mean over the answer, so that the order of its rows does not count."""

    def evaluated(x: jax.Array) -> tuple[Any, ...]:
        x = jnp.clip(_on_grid(x), problem.lower, problem.upper)
        return x, *jax.tree.map(_on_grid, problem.outcome(x))

    def turn(state: State) -> State:
        x, state = algorithm.ask(state, problem)
        return algorithm.tell(state, problem, *evaluated(x))

    first = evaluated(algorithm.sample(key, problem))
    state = algorithm.start(key, problem, *first, evaluations=budget)
    answer = algorithm.answer(
        jax.lax.while_loop(lambda s: s.evaluations < budget, turn, state), problem
    )
    return (answer.x.sum(-1) + answer.f.sum(-1)).mean(where=answer.mask)


def _runner(algorithm: Algorithm, label: str, jit: Any) -> Callable[[Any, int], float]:
    """A function from a budget and a seed to that run's number. Use it in float64."""
    program = functools.partial(
        jit(_run), algorithm, views.for_compilation(problems.get(label, **_PROBLEMS[label]))
    )
    return lambda budget, seed: float(program(np.array([0, seed], np.uint32), int(budget)))


def _alike(one: float, other: float) -> bool:
    return abs(one - other) <= 1e-8 * abs(other)


def _record(algorithm: Algorithm, label: str) -> dict[str, list[float | None]]:
    tuned, plain = (
        _runner(algorithm, label, jit) for jit in (compiler.tuned_jit, compiler.unoptimised_jit)
    )
    found = {}
    for budget in _BUDGETS:
        pairs = [(tuned(budget, seed), plain(budget, seed)) for seed in range(_SEEDS)]
        values = [float(f"{a:.10g}") if _alike(a, b) else None for a, b in pairs]
        if _SEEDS - values.count(None) >= _FEWEST_STABLE:
            found[str(budget)] = values
    if not found:
        raise RuntimeError(f"rounding decides nearly every run of {algorithm.title} on {label}")
    return found


def _is_repeated(run: Callable[[int], float], values: list[float | None]) -> bool:
    """Three quarters must repeat if all the runs were stable, and ever fewer if ties are common."""
    stable = {seed: value for seed, value in enumerate(values) if value is not None}
    needed = max(int(0.75 * len(stable) * (len(stable) / len(values)) ** 2), 1)
    repeated = (seed for seed, value in stable.items() if _alike(run(seed), value))
    return len(list(itertools.islice(repeated, needed))) == needed


def repeats(algorithm: Algorithm, recorded: Runs) -> bool:
    """Whether the algorithm computes what the recorded one did."""
    with jax.enable_x64(True):
        runners = {label: _runner(algorithm, label, compiler.tuned_jit) for label in recorded}
        return all(
            _is_repeated(functools.partial(runners[label], budget), values)
            for label, budgets in recorded.items()
            for budget, values in budgets.items()
        )


def stored() -> dict[str, Runs]:
    return json.loads(FILE.read_bytes()) if FILE.exists() else {}


def update(name: str) -> None:
    """Records the algorithm's runs anew, if it no longer repeats the stored ones."""
    algorithm = algorithms.get(name, pop_size=POP_SIZE)
    if name not in stored() or not repeats(algorithm, stored()[name]):
        with jax.enable_x64(True):
            runs = {label: _record(algorithm, label) for label in _PROBLEMS}
        files.write_json_lines(FILE, stored() | {name: runs})
