"""The baselines: stored scores of the built-in algorithms on the multimodal suites.

Each suite has a JSON file with an entry for each algorithm. In an entry, `made_by` has a
fingerprint and the library versions. `scores` has, for each problem and metric, a list of scores
from seed 0 up. A run that found nothing feasible may have an infinite score, which is stored as
null.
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
    """The algorithms that can have baselines: all built-in ones but the -TCH and -PBI variants."""
    return [name for name in algorithms.names() if not name.endswith(("-TCH", "-PBI"))]


def fingerprint(name: str, suite: str) -> str:
    """A digest of an algorithm's recorded behaviour, and of its settings and budgets on the suite.

    Stored scores are out of date if they were made with another fingerprint.
    """
    protocols = suites.protocols(suite)
    setups = [
        (protocol.label, protocol.evaluations, settings.describe(protocol.algorithm(name)))
        for protocol in protocols
    ]
    return digest([behaviour.stored().get(name), setups])


def stored(suite: str) -> dict[str, Any]:
    """The contents of the suite's file, by algorithm. It is empty if there is no file."""
    path = FOLDER / f"{suite}.json"
    return json.loads(path.read_bytes()) if path.exists() else {}


def runs(suite: str, wanted: Iterable[str] | None = None) -> pd.DataFrame:
    """The stored scores, with a row for each problem, algorithm and seed.

    `wanted` names the algorithms. The default is all of them.
    """
    entries = stored(suite)
    table = [
        {
            "problem": problem,
            "algorithm": name,
            "seed": seed,
            **dict(zip(by_metric, values, strict=True)),
        }
        for name in (names() if wanted is None else wanted)
        for problem, by_metric in entries.get(name, {}).get("scores", {}).items()
        for seed, values in enumerate(zip(*by_metric.values(), strict=True))
    ]
    metrics = suites.metrics(suite)
    frame = pd.DataFrame(table, columns=["problem", "algorithm", "seed", *metrics])
    return frame.astype(dict.fromkeys(metrics, float)).fillna(np.inf)


def record_scores(suite: str, name: str, seeds: int) -> None:
    """Runs and stores the seeds that one algorithm lacks on a suite, up to a count of `seeds`.

    Scores that are out of date, or lack a metric, are dropped first. Call `behaviour.update`
    beforehand, so that a change to the algorithm's code shows in its fingerprint.
    """
    import filelock

    made_by = {"fingerprint": fingerprint(name, suite), **settings.versions()}
    entry, scores = stored(suite).get(name), dict[str, Any]()
    has_metrics = entry and all(tuple(s) == suites.metrics(suite) for s in entry["scores"].values())
    if entry and has_metrics and entry["made_by"]["fingerprint"] == made_by["fingerprint"]:
        made_by, scores = entry["made_by"], entry["scores"]
    for protocol in suites.protocols(suite):
        by_metric = scores.setdefault(
            protocol.label, {metric: [] for metric in suites.metrics(suite)}
        )
        if missing := range(len(by_metric["hypervolume"]), seeds):
            with warnings.catch_warnings(action="ignore"):  # Some runs find nothing feasible.
                result = minimize(
                    protocol.problem,
                    protocol.algorithm(name),
                    evaluations=protocol.evaluations,
                    seeds=missing,
                )
            for metric, values in result.scores(list(by_metric)).items():
                by_metric[metric] += [float(f"{v:.5g}") if np.isfinite(v) else None for v in values]
    with filelock.FileLock(FOLDER / ".claim"):
        entry = {"made_by": made_by, "scores": scores}
        files.write_json_lines(FOLDER / f"{suite}.json", stored(suite) | {name: entry})
