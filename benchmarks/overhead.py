"""What the runner adds to a run: a trivial one beside a bare `vmap`, and the memory of many."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from common import peak_megabytes, report

import jaxmmo as mmo
from jaxmmo.algorithms.core import steps

RUNS, EVALUATIONS = 16_384, 16
PROBLEM, TRIVIAL = mmo.problems.get("MMF1"), mmo.MOEAD(pop_size=8)


@jax.jit
@jax.vmap
def bare(key: Any) -> Any:
    state = TRIVIAL.init(key, PROBLEM, EVALUATIONS)
    return TRIVIAL.answer(steps.generation(TRIVIAL, PROBLEM, state), PROBLEM)


def swept(values: int) -> Callable[[], Any]:
    grid, seeds = {"eta_c": np.linspace(5, 30, values)}, RUNS // values
    return lambda: mmo.sweep(
        PROBLEM, TRIVIAL, grid, evaluations=EVALUATIONS, seeds=seeds, metrics="solutions"
    )


def trivial_runs() -> list[dict[str, Any]]:
    """The best of seven, taken in turns."""
    keys = jax.vmap(jax.random.key)(np.arange(RUNS))
    sides = {
        "bare vmap": lambda: jax.device_get(bare(keys)),
        "minimize": lambda: mmo.minimize(PROBLEM, TRIVIAL, evaluations=EVALUATIONS, seeds=RUNS),
        "minimize, batch_size=16384": lambda: mmo.minimize(
            PROBLEM, TRIVIAL, evaluations=EVALUATIONS, seeds=RUNS, batch_size=RUNS
        ),
        "sweep, 128 values of 128 seeds": swept(128),
        "sweep, 16,384 values": swept(RUNS),
    }
    best = dict.fromkeys(sides, np.inf)
    for _ in range(7):
        for name, side in sides.items():
            began = time.perf_counter()
            side()
            best[name] = min(best[name], time.perf_counter() - began)
    return [
        {"call": name, "µs a run": 1e6 * seconds / RUNS, "over bare": seconds / best["bare vmap"]}
        for name, seconds in best.items()
    ]


def many_seeds(batch_size: int | None) -> dict[str, Any]:
    found = mmo.minimize(PROBLEM, "MOEA/D", evaluations=1000, seeds=100_000, batch_size=batch_size)
    return {
        "batch_size": batch_size,
        "answers": found.seeds.size,
        "seconds": found.run_seconds,
        "peak MB": peak_megabytes(),
    }


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(many_seeds(json.loads(sys.argv[1]))))
    else:
        lines = ([sys.executable, __file__, width] for width in ("null", "100000"))
        tables = {
            "16,384 runs of one generation of 8 solutions": trivial_runs(),
            "100,000 seeds of MOEA/D on MMF1, 1,000 evaluations each": [
                json.loads(subprocess.check_output(line)) for line in lines
            ],
        }
        report("overhead", tables)
