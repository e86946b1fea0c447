"""Every algorithm's rate on MMF1, and a sweep beside as many seeds."""

import argparse
import time
from typing import Any

import jax
from common import distinct_algorithms, report

import jaxmmo as mmo
from jaxmmo.runner import program_cache

WORK: dict[str, Any] = {"problem": "MMF1", "evaluations": 10_000}


def rate(algorithm: mmo.Algorithm, seeds: int) -> tuple[float, float]:
    """Evaluations per second, the best of three, and the seconds spent compiling."""
    results = [mmo.minimize(algorithm=algorithm, seeds=seeds, **WORK) for _ in range(3)]
    return max(float(r.evaluations.sum() / r.run_seconds) for r in results), results[
        0
    ].compile_seconds


def sweep_cost(seeds: int) -> list[dict[str, Any]]:
    """64 values of ε on one seed, against 64 seeds of one value."""
    rows, problem = [], mmo.problems.get("MMF11")
    for label, values, runs in (
        ("64 values of ε", [0.3 + i / 640 for i in range(seeds)], 1),
        ("64 seeds", [0.35], seeds),
    ):
        times, known = [], len(program_cache.CACHE.entries)
        for _ in range(3):
            began = time.perf_counter()
            mmo.sweep(
                problem,
                mmo.CoMMEA(pop_size=100),
                {"epsilon": values},
                evaluations=10_000,
                seeds=runs,
                metrics="solutions",
            )
            times.append(time.perf_counter() - began)
        rows.append(
            {
                "sweep": label,
                "new compilations": len(program_cache.CACHE.entries) - known,
                "ms a run": 1e3 * min(times) / seeds,
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="for each algorithm's rate")
    given = parser.parse_args()
    tables = {"Sweeps": sweep_cost(64)}
    names = distinct_algorithms()
    jax.clear_caches()
    program_cache.CACHE.entries.clear()
    found = {name: rate(mmo.algorithms.get(name, pop_size=200), given.seeds) for name in names}
    tables["Algorithms"] = [
        {
            "algorithm": name,
            "evaluations/s": speed,
            "time over CoMMEA's": found["CoMMEA"][0] / speed,
            "compile s": seconds,
        }
        for name, (speed, seconds) in found.items()
    ]
    report("throughput", tables)


if __name__ == "__main__":
    main()
