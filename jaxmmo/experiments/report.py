"""`Report`: a study's stored runs, and their scores."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from jaxmmo.base import checks, files
from jaxmmo.experiments.scoreboard import Scoreboard
from jaxmmo.experiments.store import Store
from jaxmmo.metrics import scores, volume
from jaxmmo.problems import Problem
from jaxmmo.results.result import Result


class Report(Scoreboard):
    """What `study` returns.

    Attributes:
        runs: A pandas frame with one row for each problem, algorithm and seed, and its scores.
        failures: A line for each cell that failed, and each file that could not be written.
        folder: Where the study is kept.
    """

    def __init__(
        self,
        store: Store,
        entries: Sequence[dict[str, Any]],
        options: dict[str, Any],
        problems: Mapping[str, Problem],
        failures: Sequence[str] = (),
    ) -> None:
        names = dict.fromkeys(entry["algorithm"] for entry in entries)
        super().__init__(list(names), options, store.folder, failures)
        self._store, self._entries, self._problems = store, entries, problems
        self.problems = list(dict.fromkeys(entry["problem"] for entry in entries))

    @classmethod
    def open(cls, folder: files.PathLike) -> "Report":
        store = Store(folder)
        listing = store.read()
        options = listing["options"] | {
            "metrics": listing["options"]["metrics"] or {"solutions": "solutions"}
        }
        return cls(store, listing["cells"], options, {})

    def _results(self, problem: str) -> Iterator[Result]:
        found = (
            self._store.load(e["key"], e["seeds"]) for e in self._entries if e["problem"] == problem
        )
        return (result for result in found if result is not None)

    def result(self, problem: str, algorithm: str) -> Result:
        """The stored runs of one cell."""
        checks.keywords("problem", [problem], self.problems)
        checks.keywords("algorithm", [algorithm], self.algorithms)
        for entry in self._entries:
            if (entry["problem"], entry["algorithm"]) == (problem, algorithm):
                found = self._store.load(entry["key"], entry["seeds"])
                if found is not None:
                    return found
        raise checks.InputError(f"{algorithm} on {problem} has no stored runs")

    def _notes(self, metric: str) -> list[str]:
        if self._options["metrics"][metric] != "hypervolume" or not self._approximated:
            return []
        return [f"On {', '.join(self._approximated)}, large fronts have approximate hypervolumes."]

    @functools.cached_property
    def _approximated(self) -> list[str]:
        """The problems on which some answer is too large for an exact hypervolume."""

        def is_costly(label: str) -> bool:
            if label in self._problems and self._problems[label].n_obj <= volume.FEW_OBJECTIVES:
                return False
            sizes = ((r.mask.sum(-1).max(), r.problem.n_obj) for r in self._results(label))
            return any(volume.is_costly(*size) for size in sizes)

        return list(filter(is_costly, self.problems))

    @functools.cached_property
    def runs(self) -> pd.DataFrame:
        rows = []
        for label in self.problems:
            problem = self._problems.get(label) or next(
                (r.problem for r in self._results(label)), None
            )
            if problem is None:
                continue
            beside = [] if problem.reference else list(self._results(label))
            scorer = scores.Scorer(
                problem, self._options["metrics"], beside, self._options.get("reference_point")
            )
            for entry in (e for e in self._entries if e["problem"] == label):
                for seed, found in self._store.scores(entry["key"], entry["seeds"], scorer).items():
                    rows.append(
                        {"problem": label, "algorithm": entry["algorithm"], "seed": seed, **found}
                    )
        return pd.DataFrame(rows, columns=["problem", "algorithm", "seed", *self.metrics])
