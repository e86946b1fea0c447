"""What the library adds to a black box, how busy it keeps workers, and how it holds to a time."""

import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from common import report

import jaxmmo as mmo

WORKERS, MEDIAN_SECONDS, CALLS = 16, 0.1, 2000


def zdt1(x: np.ndarray) -> np.ndarray:
    g = 1 + 9 * x[..., 1:].mean(-1)
    return np.stack([x[..., 0], g - np.sqrt(x[..., 0] * g)], -1)


def own_cost(algorithm: str, n_var: int, kept: bool) -> dict[str, Any]:
    """All the time of the call, less the function's own."""
    box = mmo.Problem.black_box(zdt1, [0] * n_var, 1, n_obj=2, batch=True)
    # Atlas has another shape on a small budget, so the run that compiles must not be too short.
    mmo.minimize(box, algorithm, evaluations=5000)
    row: dict[str, Any] = {"algorithm": algorithm, "variables": n_var, "checkpoint": kept}
    for evaluations in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            found = mmo.minimize(
                box, algorithm, evaluations=evaluations, checkpoint=folder if kept else None
            )
            seconds = time.perf_counter() - began
        own = seconds - found.log().seconds.sum()
        row[f"µs an evaluation, of {evaluations:,}"] = 1e6 * own / found.evaluations
    return row


def two_sets(x: np.ndarray) -> tuple[float, float]:
    """MMF1, whose Pareto set is known."""
    far = abs(x[0] - 2)
    return far, 1 - far**0.5 + 2 * (x[1] - np.sin(6 * np.pi * far + np.pi)) ** 2


def uneven(x: np.ndarray) -> tuple[float, float]:
    time.sleep(MEDIAN_SECONDS * np.random.default_rng().lognormal(0, 1))
    return two_sets(x)


def busy(algorithm: str, repeatable: bool, seeds: int = 3) -> dict[str, Any]:
    """Over the whole call, starting the workers included."""
    truth = mmo.problems.get("MMF1")
    quick = mmo.Problem.black_box(two_sets, truth.lower, truth.upper, n_obj=2)
    mmo.minimize(quick, algorithm, evaluations=300)
    box = mmo.Problem.black_box(
        uneven, truth.lower, truth.upper, n_obj=2, workers=WORKERS, repeatable=repeatable
    )
    shares, scores = [], []
    for seed in range(seeds):
        began = time.perf_counter()
        found = mmo.minimize(box, algorithm, evaluations=CALLS, seed=seed)
        seconds = time.perf_counter() - began
        shares.append(found.log().seconds.sum() / (WORKERS * seconds))
        scores.append(mmo.metrics.igdx(found.x, truth.pareto_set(), found.mask))
    return {
        "algorithm": algorithm,
        "repeatable": repeatable,
        "busy, mean": float(np.mean(shares)),
        "busy, least": float(min(shares)),
        "IGDX, mean": float(np.mean(scores)),
    }


def overrun(label: str, run: Callable[[float], Any]) -> dict[str, Any]:
    run(5)
    late = []
    for seconds in (0.5, 1, 2, 3):
        began = time.perf_counter()
        run(seconds)
        late.append(time.perf_counter() - began - seconds)
    return {"run": label, "latest, s": max(late), "earliest, s": min(late)}


if __name__ == "__main__":
    slow = mmo.Problem.black_box(lambda x: time.sleep(0.1) or zdt1(x), [0, 0], 1, n_obj=2)
    limits = {
        "Atlas on MMF1": lambda s: mmo.minimize("MMF1", seconds=s),
        "Atlas on MMF1, 8 seeds": lambda s: mmo.minimize("MMF1", seconds=s, seeds=8),
        "CPDEA on MMF1": lambda s: mmo.minimize("MMF1", "CPDEA", seconds=s),
        "Atlas on a black box of 0.1 s": lambda s: mmo.minimize(slow, seconds=s),
    }
    costs = [("Atlas", 2), ("Atlas", 10), ("Atlas", 30), ("NSGA-II", 10), ("MOEA/D", 10)]
    tables = {
        "The library's own cost, on ZDT1 as a batched black box": [
            own_cost(*case, kept) for kept in (False, True) for case in costs
        ],
        f"{WORKERS} workers, {CALLS:,} sleeps (log-normal, σ = 1, median {MEDIAN_SECONDS} s)": [
            busy(name, repeatable) for name in ("Atlas", "MOEA/D") for repeatable in (False, True)
        ],
        "The end of a call, less its limit of 0.5 to 3 s, once compiled": [
            overrun(*case) for case in limits.items()
        ],
    }
    report("simulators", tables)
