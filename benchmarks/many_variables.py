"""Atlas with hundreds of variables: a noisy controller, sparse designs, and 1,000 variables.

python benchmarks/many_variables.py

The controller is a 3-32-1 network with 161 weights, which swings a pendulum up from random starts.
Its objectives are the error in the angle and the energy. A run sees four episodes in an evaluation:
new ones each time, or always the same. Its answer is then judged on 200 other episodes.
"""

import functools
import sys
from typing import Any

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from common import report

import jaxmmo as mmo

SEEDS = 11
N_WEIGHTS, N_HIDDEN, PENDULUM_EVALUATIONS = 161, 32, 25_000
REFERENCE = 2.0, 4.0
"""The greatest error and the greatest energy that an episode can have."""


def pendulum(weights: Any, key: Any, episodes: int = 4) -> Any:
    """The mean error and energy over 100 steps of each episode."""
    inputs = weights[: 3 * N_HIDDEN].reshape(N_HIDDEN, 3)
    biases, outputs = weights[3 * N_HIDDEN : -1].reshape(2, N_HIDDEN)

    def step(state: Any, _: None) -> tuple[Any, Any]:
        angle, speed = state
        observation = jnp.stack([jnp.cos(angle), jnp.sin(angle), speed / 4], -1)
        torque = 2 * jnp.tanh(jnp.tanh(observation @ inputs.T + biases) @ outputs + weights[-1])
        speed = jnp.clip(speed + 0.08 * (15 * jnp.sin(angle) + 3 * torque), -8, 8)
        return (angle + 0.08 * speed, speed), jnp.stack([1 - jnp.cos(angle), torque**2]).mean(1)

    angle, speed = jax.random.uniform(key, (episodes, 2), minval=-1, maxval=1).T
    return jax.lax.scan(step, (jnp.pi * angle, speed), length=100)[1].mean(0)


@jax.jit
def true_costs(weights: Any) -> Any:
    return jax.lax.map(lambda row: pendulum(row, jax.random.key(1), 200), weights)


@functools.cache
def controller(is_noisy: bool) -> mmo.Problem:
    fn = pendulum if is_noisy else lambda weights: pendulum(weights, jax.random.key(0))
    return mmo.Problem(fn, [-1] * N_WEIGHTS, 1, noisy=is_noisy)


def true_hypervolumes(algorithm: Any, is_noisy: bool, seeds: Any = SEEDS) -> np.ndarray:
    """As a share of the box up to the reference point."""
    runs = mmo.minimize(
        controller(is_noisy), algorithm, evaluations=PENDULUM_EVALUATIONS, seeds=seeds
    )
    costs = [np.asarray(true_costs(run.x), float)[run.mask] / REFERENCE for run in runs]
    return np.array([moocore.hypervolume(f, ref=[1, 1]) for f in costs])


def pendulum_row(is_noisy: bool) -> dict[str, Any]:
    row: dict[str, Any] = {"starts": "random" if is_noisy else "fixed"}
    for name in ("Atlas", "NSGA-II"):
        volumes = true_hypervolumes(name, is_noisy)
        row |= {name: float(volumes.mean()), f"{name}: deviation": float(volumes.std(ddof=1))}
    print(row, file=sys.stderr)
    return row


def scores_row(name: str, n_var: int, evaluations: int, metric: str, rival: str) -> dict[str, Any]:
    problem = mmo.problems.get(name, n_var=n_var)
    row: dict[str, Any] = {"problem": name, "variables": n_var, "evaluations": evaluations}
    row |= {"score": metric, "rival": rival}
    for column, algorithm in (("Atlas's", "Atlas"), ("rival's", rival)):
        runs = mmo.minimize(problem, algorithm, evaluations=evaluations, seeds=SEEDS)
        row[column] = float(runs.scores(metric)[metric].mean())
    print(row, file=sys.stderr)
    return row


if __name__ == "__main__":
    controllers = [pendulum_row(is_noisy) for is_noisy in (True, False)]
    scores = [scores_row(f"SMMOP{i}", 100, 100_000, "igdx", "MP-MMEA") for i in (1, 4)]
    scores += [scores_row(name, 1000, 25_000, "igd", "NSGA-II") for name in ("ZDT1", "DTLZ2")]
    tables = {
        f"The pendulum's true hypervolume at 25,000 evaluations, {SEEDS} seeds": controllers,
        f"The mean of {SEEDS} seeds; lower is better": scores,
    }
    report("many_variables", tables)
