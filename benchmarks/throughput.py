"""Finds the batch size that saturates this device, and every algorithm's rate on MMF1."""

import argparse
import time
from typing import Any

import jax
from common import distinct_algorithms, report

import jaxmmo as mmo
from jaxmmo.runner import programs

WORK: dict[str, Any] = {"problem": "MMF1", "evaluations": 10_000}


def rate(
    algorithm: mmo.Algorithm, seeds: int, batch_size: int | None = None
) -> tuple[float, float]:
    """Evaluations per second, the best of three, and the seconds spent compiling."""
    results = [
        mmo.minimize(algorithm=algorithm, seeds=seeds, batch_size=batch_size, **WORK)
        for _ in range(3)
    ]
    return max(float(r.evaluations.sum() / r.run_seconds) for r in results), results[
        0
    ].compile_seconds


def saturation(name: str) -> list[dict[str, Any]]:
    """Widens the `vmap` fourfold until twice running it gains less than 10%."""
    algorithm, rows, flat = mmo.algorithms.get(name, pop_size=200), [], 0
    while flat < 2 and len(rows) < 8:
        width = 4 ** len(rows)
        found, _ = rate(algorithm, max(2 * width * jax.local_device_count(), 16), width)
        flat = flat + 1 if rows and found < 1.1 * max(row["evaluations/s"] for row in rows) else 0
        rows.append({"algorithm": name, "batch_size": width, "evaluations/s": found})
    best = max(row["evaluations/s"] for row in rows)
    enough = next(row for row in rows if row["evaluations/s"] > best / 1.1)
    return [row | {"saturates": "here" * (row is enough)} for row in rows]


def sweep_cost(seeds: int) -> list[dict[str, Any]]:
    """64 values of ε on one seed, against 64 seeds of one value."""
    rows, problem = [], mmo.problems.get("MMF11")
    for label, values, runs in (
        ("64 values of ε", [0.3 + i / 640 for i in range(seeds)], 1),
        ("64 seeds", [0.35], seeds),
    ):
        times, known = [], len(programs._compiled)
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
                "new compilations": len(programs._compiled) - known,
                "ms a run": 1e3 * min(times) / seeds,
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithm", default="MOEA/D-MM", help="whose batch size to find")
    parser.add_argument("--seeds", type=int, default=2, help="for each algorithm's rate")
    given = parser.parse_args()
    tables = {"Batch size": saturation(given.algorithm), "Sweeps": sweep_cost(64)}
    names = distinct_algorithms()
    jax.clear_caches()
    programs._compiled.clear()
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
