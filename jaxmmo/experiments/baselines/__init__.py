"""Each built-in algorithm's score on every seed of the multimodal suites, and what made them.

A suite's file has an entry for each algorithm: `made_by`, and for each problem and metric a list
of scores from seed 0 up. An infinite score, of a run that found nothing feasible, is null.
"""

import json
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmmo import algorithms
from jaxmmo.base import files
from jaxmmo.base.digests import digest
from jaxmmo.experiments.baselines import behaviour, suites
from jaxmmo.runner.identity import settings
from jaxmmo.runner.minimize import minimize

FOLDER = Path(__file__).parent


def names() -> list[str]:
    return [name for name in algorithms.names() if not name.endswith(("-TCH", "-PBI"))]


def fingerprint(name: str, suite: str) -> str:
    """A digest of an algorithm's recorded behaviour, and its settings and budgets on the suite."""
    rows = suites.rows(suite)
    given = [(row.label, row.evaluations, settings.describe(row.algorithm(name))) for row in rows]
    return digest([behaviour.stored().get(name), given])


def stored(suite: str) -> dict[str, Any]:
    path = FOLDER / f"{suite}.json"
    return json.loads(path.read_bytes()) if path.exists() else {}


def runs(suite: str, wanted: Iterable[str] | None = None) -> pd.DataFrame:
    """A row for each problem, algorithm and seed."""
    held = stored(suite)
    table = [
        {
            "problem": problem,
            "algorithm": name,
            "seed": seed,
            **dict(zip(found, values, strict=True)),
        }
        for name in (names() if wanted is None else wanted)
        for problem, found in held.get(name, {}).get("scores", {}).items()
        for seed, values in enumerate(zip(*found.values(), strict=True))
    ]
    metrics = suites.metrics(suite)
    found = pd.DataFrame(table, columns=["problem", "algorithm", "seed", *metrics])
    return found.astype(dict.fromkeys(metrics, float)).fillna(np.inf)


def make(suite: str, name: str, seeds: int) -> None:
    """Brings one algorithm up to so many seeds. Stale scores are dropped first.

    Call `behaviour.update` before it, which notices a change of method.
    """
    import filelock

    made_by = {"fingerprint": fingerprint(name, suite), **settings.versions()}
    entry, scores = stored(suite).get(name), dict[str, Any]()
    if entry and entry["made_by"]["fingerprint"] == made_by["fingerprint"]:
        made_by, scores = entry["made_by"], entry["scores"]
    for row in suites.rows(suite):
        found = scores.setdefault(row.label, {metric: [] for metric in suites.metrics(suite)})
        if missing := range(len(found["hypervolume"]), seeds):
            with warnings.catch_warnings(action="ignore"):  # Some runs find nothing feasible.
                result = minimize(
                    row.problem, row.algorithm(name), evaluations=row.evaluations, seeds=missing
                )
            for metric, values in result.scores(list(found)).items():
                found[metric] += [float(f"{v:.5g}") if np.isfinite(v) else None for v in values]
    with filelock.FileLock(FOLDER / ".claim"):
        entry = {"made_by": made_by, "scores": scores}
        files.write_json_lines(FOLDER / f"{suite}.json", stored(suite) | {name: entry})
