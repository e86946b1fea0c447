"""Atlas beside Optuna's samplers, NSGA-II and pymoo's mixed-variable GA, on small budgets.

python benchmarks/few_evaluations.py --keep FOLDER [--peer-minutes 120 | --recorded-peers]

It needs optuna and pymoo, and torch for the GP sampler. Their runs are made in order of use until
the time is up, and the tables say how many there are. A peer is scored on all that it tried, and
Atlas on its answer. Those peers use none of jaxmmo's algorithms, so after a change to one,
`--recorded-peers` takes their scores from the recorded table, and runs only Atlas and NSGA-II.
"""

import argparse
import functools
import importlib.util
import itertools
import json
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import mixed
import numpy as np
import outside_peers
from common import RESULTS, report
from halves import Case, remembered, suite

import jaxmmo as mmo
from jaxmmo.metrics.scores import Scorer

SEEDS, BUDGETS, SMALL_POPULATION = 11, (100, 300, 1000), 20
REAL, MIXED = suite("RE", 1000), mixed.cases()
EACH_PROBLEM = f"Each problem, with {SEEDS} seeds but for TPE and GP (one)"
OUTSIDE = {
    "TPE": functools.partial(outside_peers.with_optuna, "TPE"),
    "GP": functools.partial(outside_peers.with_optuna, "GP"),
    "mixed GA": functools.partial(outside_peers.with_mixed_ga, pop_size=SMALL_POPULATION),
}


def hypervolume(case: Case, f: Any) -> float:
    f = np.asarray(f)
    f = np.unique(f[~((f[:, None] >= f).all(-1) & (f[:, None] > f).any(-1)).any(-1)], axis=0)
    run = SimpleNamespace(x=f, f=f, mask=np.ones(len(f), bool), violation=np.zeros(len(f)))
    return float(Scorer(case.problem, "hypervolume")._hypervolume(run))


def outside_runs() -> Iterator[tuple[str, Case, int, int]]:
    """A short run is the start of a long one, but TPE's time grows steeply with its length."""
    for seed in range(SEEDS):
        yield from (("mixed GA", case, 1000, seed) for case in MIXED)
    for seed, case in itertools.product(range(SEEDS), MIXED + REAL):
        yield "TPE", case, 300, seed
    if importlib.util.find_spec("torch"):
        yield from (("GP", case, 100, 0) for case in REAL if case.problem.n_obj == 2)
    for seed, case in itertools.product(range(SEEDS), MIXED + REAL):
        yield "TPE", case, 1000, seed


def run_outside(keep: Path, minutes: float) -> None:
    end = time.monotonic() + 60 * minutes
    for name, case, evaluations, seed in outside_runs():
        if time.monotonic() < end:
            work = functools.partial(OUTSIDE[name], case.problem, evaluations, seed)
            remembered(keep, f"{name} {case.label} {evaluations} {seed}", work)


def outside_scores(name: str, case: Case, budget: int, keep: Path) -> list[float]:
    paths = {path.stem.split()[-1]: path for path in keep.glob(f"{name} {case.label} 300 *.json")}
    paths |= {path.stem.split()[-1]: path for path in keep.glob(f"{name} {case.label} 1*0 *.json")}
    runs = [json.loads(path.read_text()) for path in paths.values()]
    return [hypervolume(case, f[:budget]) for f in runs if len(f) >= budget]


def nsga2_scores(case: Case) -> list[list[float]]:
    algorithm = mmo.NSGA2(pop_size=SMALL_POPULATION)
    runs = mmo.minimize(
        case.problem, algorithm, evaluations=1000, seeds=SEEDS, history="populations", every=1
    )
    kept = runs.history["f"].reshape(SEEDS, -1, case.problem.n_obj)
    return [[hypervolume(case, f[:budget]) for f in kept] for budget in BUDGETS]


def atlas_scores(case: Case) -> list[list[float]]:
    runs = (mmo.minimize(case.problem, evaluations=budget, seeds=SEEDS) for budget in BUDGETS)
    return [found.scores("hypervolume")["hypervolume"].tolist() for found in runs]


def rows(case: Case, keep: Path) -> Iterator[dict[str, Any]]:
    own = {
        name: remembered(keep, f"{name} small {case.label}", functools.partial(scores, case))
        for name, scores in (("Atlas", atlas_scores), ("NSGA-II", nsga2_scores))
    }
    for i, budget in enumerate(BUDGETS):
        row = {"problem": case.label, "half": case.half, "evaluations": budget}
        row |= {name: float(np.mean(found[i])) for name, found in own.items()}
        outside = {name: outside_scores(name, case, budget, keep) for name in OUTSIDE}
        row |= {name: float(np.mean(found)) if found else "" for name, found in outside.items()}
        yield row | {"TPE seeds": len(outside["TPE"])}


def with_recorded_peers(table: list[dict[str, Any]]) -> list[dict[str, Any]]:
    record = json.loads((RESULTS / "few_evaluations.json").read_text())
    peers = {
        (row["problem"], row["evaluations"]): {name: row[name] for name in (*OUTSIDE, "TPE seeds")}
        for row in record[EACH_PROBLEM]
    }
    return [row | peers[row["problem"], row["evaluations"]] for row in table]


def summary(table: list[dict[str, Any]], peers: tuple[str, ...]) -> Iterator[dict[str, Any]]:
    """Each pair of means is over the problems on which that peer has a run."""
    for half, budget in itertools.product(("development", "reported"), BUDGETS):
        row: dict[str, Any] = {"half": half, "evaluations": budget}
        some = [r for r in table if (r["half"], r["evaluations"]) == (half, budget)]
        for peer in peers:
            pairs = [(r["Atlas"], r[peer]) for r in some if r[peer] != ""]
            means = np.mean(pairs, 0) if pairs else None
            text = "" if means is None else f"{means[0]:.3f} : {means[1]:.3f} ({len(pairs)})"
            row[f"Atlas : {peer} (problems)"] = text
        yield row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, required=True, help="a folder for finished runs")
    parser.add_argument("--peer-minutes", type=float, default=120)
    parser.add_argument("--recorded-peers", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    run_outside(options.keep, 0 if options.recorded_peers else options.peer_minutes)
    real, other = (
        [r for case in cases for r in rows(case, options.keep)] for cases in (REAL, MIXED)
    )
    if options.recorded_peers:
        real, other = with_recorded_peers(real), with_recorded_peers(other)
    tables = {
        "RE: mean hypervolume": list(summary(real, ("TPE", "NSGA-II", "GP"))),
        "Mixed variables: mean hypervolume": list(summary(other, ("TPE", "mixed GA"))),
        EACH_PROBLEM: real + other,
    }
    report("few_evaluations", tables, recorded_peers=options.recorded_peers)
