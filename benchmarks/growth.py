"""The time for an evaluation from N = 1,000 to 10,000, and some very large runs."""

from collections.abc import Callable
from typing import Any

import jax
from common import peak_megabytes, report
from stages import seconds_each

import jaxmmo as mmo
from jaxmmo.algorithms.core import steps
from jaxmmo.kernels.compiler import tuned_jit

SIZES = 1000, 10_000


def generation(name: str, size: int, **options: int) -> float:
    """The µs for each child in the eleventh generation on ZDT1, with a budget of 100 N."""
    problem, budget = mmo.problems.get("ZDT1"), 100 * size
    algorithm = mmo.algorithms.get(name, pop_size=size, **options).fitted(problem, budget, 0)
    state = tuned_jit(lambda key: algorithm.init(key, problem, budget))(jax.random.key(0))
    state = tuned_jit(steps.advance)(algorithm, problem, state, 10)
    seconds = seconds_each(steps.generation, algorithm, problem, state, repeats=20)
    return 1e6 * seconds / steps.generation_size(algorithm, state, problem)


def whole_run(name: str, size: int) -> float:
    """The µs for each evaluation of a whole run on ZDT1, with its final selection."""
    found = mmo.minimize("ZDT1", mmo.algorithms.get(name, pop_size=size), evaluations=100 * size)
    return 1e6 * found.run_seconds / int(found.evaluations)


def growth(measure: Callable[..., float], name: str, **options: int) -> dict[str, Any]:
    small, large = (measure(name, size, **options) for size in SIZES)
    return {
        "algorithm": ", ".join([name, *(f"{key}={value}" for key, value in options.items())]),
        "over": measure.__name__.replace("_", " "),
        **{"N = 1,000": small, "N = 10,000": large, "ratio": large / small},
    }


def layers(problem: str, count: int) -> dict[str, Any]:
    """Atlas with N = 4,000, whose diversity archive has four layers by default."""
    archive = mmo.archives.DiversityArchive(max_layer_rows=32_000 // count)
    algorithm = mmo.Atlas(pop_size=4000, diversity_archive=archive)
    found = mmo.minimize(problem, algorithm, evaluations=200_000, seeds=4)
    scores = {name.upper(): float(v.mean()) for name, v in found.scores(["igdx", "igd"]).items()}
    return {"problem": problem, "layers": count, "seconds": found.run_seconds, **scores}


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
    rows = [growth(generation, "MOEA/D"), growth(generation, "MOEA/D", neighbours=20)]
    rows += [growth(generation, "NSGA-II"), growth(generation, "Atlas"), growth(whole_run, "Atlas")]
    layered = [layers(name, count) for name in ("MMF1", "MMF11", "MMF14") for count in (1, 4)]
    tables = {
        "µs an evaluation on ZDT1": rows,
        "Four seeds of Atlas with N = 4,000, by the layers of its archive": layered,
        "Large runs of NSGA-II on ZDT1": runs,
    }
    report("growth", tables)
