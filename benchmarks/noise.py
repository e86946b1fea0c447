"""What evaluating again gains on noisy problems, and whether the reported values can be trusted.

Each answer is judged by its true values, which the run never sees. "Once" is the same noise on a
problem that is not declared noisy: each point's draw is fixed, and nothing is evaluated again.
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from common import report

import jaxmmo as mmo
from jaxmmo.kernels.duplicates import row_hashes

SIGMA, EVALUATIONS = 0.05, 20_000


class Case(NamedTuple):
    name: str
    truth: Callable[[jax.Array], jax.Array]
    lower: list[float]
    upper: list[float]


def three_segments(x: jax.Array) -> jax.Array:
    off = jnp.abs(x[1] - jnp.array([-2.0, 0.0, 2.0])).min() ** 2 + (x[2:] ** 2).sum()
    return jnp.stack([(x[0] - 0.5) ** 2, (x[0] + 0.5) ** 2]) + off


def zdt1(x: jax.Array) -> jax.Array:
    g = 1 + 9 * x[1:].mean()
    return jnp.stack([x[0], g - jnp.sqrt(x[0] * g)])


CASES = (
    Case("three segments, D = 4", three_segments, [-3] * 4, [3] * 4),
    Case("ZDT1, D = 10", zdt1, [0] * 10, [1] * 10),
)


def problem_of(case: Case, noisy: bool) -> mmo.Problem:
    def sample(x: jax.Array, key: jax.Array) -> jax.Array:
        return case.truth(x) + SIGMA * jax.random.normal(key, (2,))

    if noisy:
        return mmo.Problem(sample, case.lower, case.upper, noisy=True)
    return mmo.Problem(lambda x: sample(x, row_hashes(x[None])[:, 0]), case.lower, case.upper)


def measured(case: Case, algorithm: mmo.Algorithm, noisy: bool, seeds: int) -> dict[str, Any]:
    problem, errors, volumes, covered = problem_of(case, noisy), [], [], []
    for run in mmo.minimize(problem, algorithm, evaluations=EVALUATIONS, seeds=seeds):
        truth = np.asarray(jax.vmap(case.truth)(run.x))[run.mask]
        errors.append(run.f[run.mask] - truth)
        volumes.append(mmo.metrics.hypervolume(truth, [1.1, 1.1]))
        if noisy:
            covered.append(np.abs(errors[-1]) < 2 * run.standard_error[run.mask])
    return {
        "problem": case.name,
        "algorithm": algorithm.title,
        "evaluated": "again" if noisy else "once",
        "bias / σ": f"{np.concatenate(errors).mean() / SIGMA:.2f}",
        "within 2 standard errors": f"{np.concatenate(covered).mean():.0%}" if noisy else "",
        "true hypervolume": f"{np.median(volumes):.3f}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=21)
    seeds = parser.parse_args().seeds
    rows = [
        measured(case, algorithm, noisy, seeds)
        for case in CASES
        for algorithm in (mmo.Atlas(), mmo.NSGA2(), mmo.MOEADMM())
        for noisy in (False, True)
    ]
    report("noise", {f"σ = {SIGMA}, {EVALUATIONS:,} evaluations, {seeds} seeds": rows})
