"""Compares `tune` with Optuna's TPE and with random search, and times it against plain runs.

python benchmarks/tuning.py [--tuner-seeds 8] [--runs 2000] [--only quality|cost]

It needs Optuna. Every tuner gets the same space, problems, starting algorithm and number of runs.
`tune` spends a tenth of those on its final comparison, and the others spend all on the search.
A rival's trial is scored by its mean log IGDX over all training problems, as `tune`'s is, and all
its trials have the same seeds. Each rival is tried with one seed for each problem, and with three.
The winners are then run on problems and seeds that no tuner has seen.

The 20 problems are split into two halves. `tune` was developed by tuning on the first half and
testing on the second. The comparison of quality swaps them, and has other seeds for the tuners.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import optuna
import scipy.stats
from common import report

import jaxmmo as mmo
from jaxmmo.experiments.score_requests import Request, Scoring
from jaxmmo.experiments.scored_runs import ScoredRuns
from jaxmmo.runner import program_cache
from jaxmmo.runner.batch import Batch

NAMES = [
    *(f"MMF{i}" for i in (1, "1_z", *range(2, 13))),
    *("SYM-PART-simple", "SYM-PART-rotated", "SYM-PART"),
    *(f"IDMPM2T{i}" for i in range(1, 5)),
]
HELD_OUT, TRAINING = NAMES[::2], NAMES[1::2]
FIRST_TUNER_SEED = 100
EVALUATIONS, HELD_OUT_SEEDS = 10_000, 60
SHARED = {"eta_c": mmo.Real(1, 100, log=True), "eta_m": mmo.Real(1, 100, log=True)}
CASES = {
    "MOEA/D-MM": (
        mmo.MOEADMM(pop_size=200),
        {
            "p_c": mmo.Real(0, 1),
            "pop_size": mmo.Choice([100, 200, 400], ordered=True),
            "slots": mmo.Integer(1, 8),
        },
    ),
    "CoMMEA": (
        mmo.CoMMEA(pop_size=200),
        {
            "epsilon": mmo.Real(0, 1),
            "pop_size": mmo.Choice([50, 100, 200], ordered=True),
            "variant": mmo.Choice(["comparison", "authors", "paper"]),
        },
    ),
}
"""The starting algorithm and three further parameters, of which two set a shape."""
PROBLEMS = {name: mmo.problems.get(name) for name in NAMES}
RUNNER = ScoredRuns(list(PROBLEMS.values()), Scoring({"igdx": "igdx"}), reuses_programs=True)
RIVALS = {"TPE": optuna.samplers.TPESampler, "random search": optuna.samplers.RandomSampler}


def mean_log_igdx(algorithm: mmo.Algorithm, names: list[str], seeds: np.ndarray) -> float:
    requests = [Request(Batch(algorithm, PROBLEMS[name], seeds), EVALUATIONS) for name in names]
    RUNNER.run(requests)
    return float(np.log([request.records.arrays["score/igdx"] for request in requests]).mean())


def suggest(trial: optuna.Trial, name: str, values: Any) -> Any:
    """An ordered choice is given to Optuna as an integer, so that it knows the order too."""
    if isinstance(values, mmo.Real):
        return trial.suggest_float(name, values.lower, values.upper, log=values.log)
    if isinstance(values, mmo.Integer):
        return trial.suggest_int(name, int(values.lower), int(values.upper))
    if values.ordered:
        return values.options[trial.suggest_int(name, 0, len(values.options) - 1)]
    return trial.suggest_categorical(name, values.options)


def rival(
    sampler: Any, start: mmo.Algorithm, space: dict[str, Any], runs: int, repeats: int, seed: int
) -> mmo.Algorithm:
    seeds, tried = 10**6 + 100 * seed + np.arange(repeats), []

    def objective(trial: optuna.Trial) -> float:
        tried.append(start.replace(**{k: suggest(trial, k, v) for k, v in space.items()}))
        return mean_log_igdx(tried[-1], TRAINING, seeds)

    study = optuna.create_study(sampler=sampler(seed=seed))
    first = {name: getattr(start, name) for name in space}
    study.enqueue_trial(first | {"pop_size": space["pop_size"].options.index(start.pop_size)})
    study.optimize(objective, runs // (repeats * len(TRAINING)))
    return tried[study.best_trial.number]


def ours(start: mmo.Algorithm, space: dict[str, Any], runs: int, seed: int) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return mmo.tune(TRAINING, start, space, evaluations=EVALUATIONS, runs=runs, seed=seed)


def quality(name: str, runs: int, seeds: range) -> list[dict[str, Any]]:
    start, space = CASES[name][0], SHARED | CASES[name][1]
    tuners: dict[str, Callable[[int], mmo.Algorithm]] = {
        "tune": lambda seed: ours(start, space, runs, seed).best
    }
    for label, sampler in RIVALS.items():
        for repeats in (1, 3):
            tuners[f"{label}, {repeats} seed{'s' * (repeats > 1)} a trial"] = (
                lambda seed, s=sampler, r=repeats: rival(s, start, space, runs, r, seed)
            )
    fresh, rows = np.arange(HELD_OUT_SEEDS), []
    untuned = mean_log_igdx(start, HELD_OUT, fresh)
    for label, tuner in tuners.items():
        logs = np.array([mean_log_igdx(tuner(seed), HELD_OUT, fresh) - untuned for seed in seeds])
        rows.append(
            {
                "algorithm": name,
                "tuner": label,
                "held-out IGDX over the start's": float(np.exp(logs.mean())),
                "standard error": float(np.exp(logs.mean()) * scipy.stats.sem(logs)),
                "best seed": float(np.exp(logs.min())),
                "worst seed": float(np.exp(logs.max())),
            }
        )
        print(rows[-1], file=sys.stderr, flush=True)
    return rows


def cost(name: str, runs: int) -> dict[str, Any]:
    """The plain runs have the shapes and problems that the tuning had, and are not even scored."""
    start, space = CASES[name][0], SHARED | CASES[name][1]
    tuned = ours(start, space, runs, 0)
    shapes = [key for key, values in space.items() if not isinstance(values, mmo.Real)]
    made = tuned.runs.merge(tuned.trials, on="trial").groupby([*shapes, "problem"]).size()

    def plain() -> None:
        for (*values, problem), count in made.items():
            algorithm = start.replace(**dict(zip(shapes, values, strict=True)))
            mmo.minimize(PROBLEMS[problem], algorithm, evaluations=EVALUATIONS, seeds=int(count))

    sides, seconds = {"tune": lambda: ours(start, space, runs, 0), "plain": plain}, {}
    for _ in range(3):  # The first round of plain runs compiles.
        for label, side in sides.items():
            began = time.perf_counter()
            side()
            seconds[label] = min(seconds.get(label, np.inf), time.perf_counter() - began)
    return {
        "algorithm": name,
        "runs": int(made.sum()),
        "trials": len(tuned.trials),
        "shapes": len(made.groupby(shapes)),
        "tune, seconds": seconds["tune"],
        "plain runs, seconds": seconds["plain"],
        "ratio": seconds["tune"] / seconds["plain"],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuner-seeds", type=int, default=8)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--only", choices=("quality", "cost"))
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    mmo.cache_compilations()
    program_cache.CACHE.make_room_for(200)
    facts = {"training": TRAINING, "held_out": HELD_OUT, "optuna": optuna.__version__}
    if options.only != "cost":
        seeds = range(FIRST_TUNER_SEED, FIRST_TUNER_SEED + options.tuner_seeds)
        rows = [row for name in CASES for row in quality(name, options.runs, seeds)]
        title = f"{options.runs:,} runs, geometric means over {len(seeds)} tuner seeds"
        report("tuning", {title: rows}, **facts)
    if options.only != "quality":
        rows = [cost(name, options.runs) for name in CASES]
        report("tuning_cost", {"Warm, the best of three": rows}, **facts)
