"""`Report`: gives access to a study's stored runs and their scores."""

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
    """The runs, scores and tables of a study. `study` returns it; you do not build it yourself.

    A cell is the set of runs of one algorithm on one problem. The methods `summary`, `ranks`,
    `markdown` and `latex` compare the cells, and `result` loads one of them.

    Attributes:
        runs: A pandas DataFrame with a row for each problem, algorithm and seed, and a column for
            each metric.
        problems: The labels of the problems.
        algorithms: The labels of the algorithms.
        metrics: The labels of the metrics.
        failures: A message for each cell that failed, and each file that could not be written.
        folder: The folder in which the study is stored.

    Examples:
        >>> report = mmo.study(
        ...     folder="demo", problems=["MMF1"], algorithms=[mmo.NSGA2(pop_size=20)],
        ...     evaluations=400, seeds=3,
        ... )
        >>> list(report.runs.columns)
        ['problem', 'algorithm', 'seed', 'igdx', 'igd']
        >>> report.failures
        []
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
        """Opens a stored study without running anything, as `study(folder=...)` does.

        Metrics that are the user's own functions are not stored, so they are left out.

        Args:
            folder: The study's folder.

        Returns:
            The report of the runs that the folder holds.

        Examples:
            >>> report = mmo.study(
            ...     folder="demo", problems=["MMF1"], algorithms=[mmo.NSGA2(pop_size=20)],
            ...     evaluations=400, seeds=3,
            ... )
            >>> report.open("demo").runs.equals(report.runs)
            True
        """
        store = Store(folder)
        manifest = store.read_manifest()
        options = manifest["options"] | {
            "metrics": manifest["options"]["metrics"] or {"solutions": "solutions"}
        }
        return cls(store, manifest["cells"], options, {})

    def _results(self, problem: str) -> Iterator[Result]:
        loaded = (
            self._store.load(e["key"], e["seeds"]) for e in self._entries if e["problem"] == problem
        )
        return (result for result in loaded if result is not None)

    def result(self, problem: str, algorithm: str) -> Result:
        """Loads the stored runs of one algorithm on one problem.

        Args:
            problem: A label from `problems`.
            algorithm: A label from `algorithms`.

        Returns:
            A `Result` with a run for each of the study's seeds that has been stored.

        Raises:
            InputError: If a label is unknown, or the cell has no stored runs.

        Examples:
            >>> report = mmo.study(
            ...     folder="demo", problems=["MMF1"], algorithms=[mmo.NSGA2(pop_size=20)],
            ...     evaluations=400, seeds=3,
            ... )
            >>> report.result("MMF1", "NSGA-II").seeds.tolist()
            [0, 1, 2]
        """
        checks.keywords("problem", [problem], self.problems)
        checks.keywords("algorithm", [algorithm], self.algorithms)
        for entry in self._entries:
            if (entry["problem"], entry["algorithm"]) == (problem, algorithm):
                result = self._store.load(entry["key"], entry["seeds"])
                if result is not None:
                    return result
        raise checks.InputError(f"{algorithm} on {problem} has no stored runs")

    def _notes(self, metric: str) -> list[str]:
        if self._options["metrics"][metric] != "hypervolume" or not self._approximated_problems:
            return []
        names = ", ".join(self._approximated_problems)
        return [f"On {names}, large fronts have approximate hypervolumes."]

    @functools.cached_property
    def _approximated_problems(self) -> list[str]:
        """The problems on which some answer is too large for an exact hypervolume."""

        def is_costly(label: str) -> bool:
            if (
                label in self._problems
                and self._problems[label].n_obj <= volume.MAX_ALWAYS_EXACT_OBJECTIVES
            ):
                return False
            sizes = ((r.mask.sum(-1).max(), r.problem.n_obj) for r in self._results(label))
            return any(volume.is_costly(*size) for size in sizes)

        return list(filter(is_costly, self.problems))

    @functools.cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each problem, algorithm and seed, with a column for each metric."""
        rows = []
        for label in self.problems:
            problem = self._problems.get(label) or next(
                (r.problem for r in self._results(label)), None
            )
            if problem is None:
                continue
            # Without a known front, all runs on the problem set the scale of the hypervolume.
            scale_from = [] if problem.reference else list(self._results(label))
            scorer = scores.Scorer(
                problem, self._options["metrics"], scale_from, self._options.get("reference_point")
            )
            for entry in (e for e in self._entries if e["problem"] == label):
                for seed, run_scores in self._store.scores(
                    entry["key"], entry["seeds"], scorer
                ).items():
                    rows.append(
                        {
                            "problem": label,
                            "algorithm": entry["algorithm"],
                            "seed": seed,
                            **run_scores,
                        }
                    )
        return pd.DataFrame(rows, columns=["problem", "algorithm", "seed", *self.metrics])
