"""A generation's time from N = 1,000 to 10,000, and two very large runs. All are on ZDT1."""

from typing import Any

import jax
from common import peak_megabytes, report
from stages import seconds_each

import jaxmmo as mmo
from jaxmmo.algorithms.core import steps
from jaxmmo.kernels.compiler import tuned_jit

SIZES = 1000, 10_000


def generation(name: str, size: int, **options: int) -> tuple[float, int]:
    """Milliseconds and children of the eleventh generation of a run with a budget of 100 N."""
    problem, budget = mmo.problems.get("ZDT1"), 100 * size
    algorithm = mmo.algorithms.get(name, pop_size=size, **options).fitted(problem, budget, 0)
    state = tuned_jit(lambda key: algorithm.init(key, problem, budget))(jax.random.key(0))
    state = tuned_jit(steps.advance)(algorithm, problem, state, 10)
    seconds = seconds_each(steps.generation, algorithm, problem, state, repeats=20)
    return 1e3 * seconds, steps.generation_size(algorithm, state, problem)


def growth(name: str, **options: int) -> dict[str, Any]:
    (small, few), (large, many) = (generation(name, size, **options) for size in SIZES)
    return {
        "algorithm": ", ".join([name, *(f"{key}={value}" for key, value in options.items())]),
        **{"N = 1,000": small, "N = 10,000": large, "ratio": large / small},
        "children": f"{few} and {many}",
    }


def large(size: int, n_var: int, generations: int) -> dict[str, Any]:
    problem = mmo.problems.get("ZDT1", n_var=n_var)
    found = mmo.minimize(problem, mmo.NSGA2(pop_size=size), evaluations=size * generations)
    return {
        **{"N": size, "variables": n_var, "generations": generations},
        "seconds": found.run_seconds,
        "IGD": float(mmo.metrics.igd(found.f, problem.pareto_front(500), found.mask)),
        "peak MB so far": peak_megabytes(),
    }


if __name__ == "__main__":
    runs = [large(100, 10_000, 2000), large(100_000, 30, 100)]
    rows = [growth("MOEA/D"), growth("MOEA/D", neighbours=20), growth("NSGA-II"), growth("Atlas")]
    report("growth", {"Milliseconds a generation": rows, "Large runs of NSGA-II": runs})
