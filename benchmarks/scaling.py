"""Time and peak memory against seeds, N and D. Each point has a process of its own."""

import json
import subprocess
import sys
from typing import Any

import numpy as np
from common import RESULTS, distinct_algorithms, peak_megabytes, report

import jaxmmo as mmo
from jaxmmo.plot import canvas
from jaxmmo.runner.batch import Batch
from jaxmmo.runner.compiled import compiled_evaluator
from jaxmmo.runner.job import Job

USUAL = {"seeds": 1, "N": 300, "D": 2}
AXES = {
    "seeds": (1, 10, 100, 1024),
    "N": (100, 300, 1000, 3000, 10_000),
    "D": (2, 10, 100, 1000),
}
ALGORITHMS = ("MOEA/D-MM", "CoMMEA", "Atlas")


def measure(name: str, sizes: dict[str, int]) -> dict[str, float]:
    """A budget of 8 N, so that the number of generations does not change with N."""
    problem = mmo.problems.get("multi-polygon", n_obj=3, n_var=sizes["D"])
    algorithm = mmo.algorithms.get(name, pop_size=sizes["N"])
    seconds = [1e9]
    while len(seconds) == 1 or (len(seconds) < 6 and seconds[-1] < 0.5):
        seconds.append(
            mmo.minimize(
                problem, algorithm, evaluations=8 * sizes["N"], seeds=sizes["seeds"]
            ).run_seconds
        )
    return {"seconds": min(seconds), "peak MB": peak_megabytes()}


def largest(name: str) -> dict[str, Any]:
    """What XLA sets aside for one run at N = 10,000 and D = 30. It is compiled, and not run."""
    problem = mmo.problems.get("multi-polygon", n_obj=3, n_var=30)
    batch = Batch(mmo.algorithms.get(name, pop_size=10_000), problem, np.arange(1))
    return {
        "algorithm": name,
        "MB": compiled_evaluator.plan_programs(batch, Job(10**5)).peak_bytes / 1e6,
    }


def main() -> None:
    figure, axes = canvas.panels(6, columns=3, size=(3.6, 2.9))
    tables: dict[str, list[dict[str, Any]]] = {}
    for i, (axis, values) in enumerate(AXES.items()):
        for name in ALGORITHMS:
            lines = (
                [sys.executable, __file__, name, json.dumps(USUAL | {axis: v})] for v in values
            )
            rows = [json.loads(subprocess.check_output(line)) for line in lines]
            tables.setdefault(axis, []).extend(
                {"algorithm": name, axis: v, **row} for v, row in zip(values, rows, strict=True)
            )
            for ax, key in ((axes[i], "seconds"), (axes[3 + i], "peak MB")):
                ax.plot(values, [row[key] for row in rows], "o-", label=name)
                ax.set(
                    xscale="log",
                    yscale="log" if key == "seconds" else "linear",
                    xlabel=axis,
                    ylabel=key,
                )
    axes[1].legend(frameon=False)
    canvas.save_figure(figure, RESULTS / "scaling.png")
    tables["Working memory at N = 10,000, D = 30"] = list(map(largest, distinct_algorithms()))
    report("scaling", tables)


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], json.loads(sys.argv[2])))) if sys.argv[1:] else main()
