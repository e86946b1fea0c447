"""`jaxmmo compare`: compares a user's algorithms, or final populations, with the baselines."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmmo import plot
from jaxmmo.algorithms import Algorithm
from jaxmmo.base import checks, files, outputs
from jaxmmo.base.errors import InputError
from jaxmmo.experiments import baselines, statistics, study, user_code
from jaxmmo.experiments.baselines import external_runs, suites
from jaxmmo.experiments.papers.protocols import has_default_epsilon
from jaxmmo.experiments.scoreboard import Scoreboard
from jaxmmo.experiments.store import Cell


def _options(suite: str, baseline: str) -> dict[str, Any]:
    metrics = {name: name for name in suites.metrics(suite)}
    return {"metrics": metrics, "baseline": baseline, "holm": False, "published": None}


class Comparison(Scoreboard):
    """The tables and critical difference diagrams of runs on one suite.

    `baseline` is the label of the algorithm that the others are tested against.
    """

    def __init__(
        self,
        suite: str,
        runs: pd.DataFrame,
        baseline: str,
        folder: Path,
        failures: Sequence[str] = (),
        notes: Sequence[str] = (),
    ) -> None:
        self.notes = [suites.epsilon_note(suite), *notes]
        labels = [protocol.label for protocol in suites.protocols(suite)]
        self.runs = runs.sort_values(
            "problem", key=lambda names: names.map(labels.index), kind="stable"
        )
        super().__init__(list(runs.algorithm.unique()), _options(suite, baseline), folder, failures)

    def _notes(self, metric: str) -> list[str]:
        return self.notes

    def _figure_paths(self) -> list[Path]:
        return [self.folder / f"ranks-{metric}.png" for metric in self.metrics]

    def _draw(self, metric: str, path: Path) -> None:
        ranks, count = self.ranks(metric), self.runs.problem.nunique()
        difference = statistics.critical_difference(len(ranks), count)
        plot.critical_difference(ranks, difference, path)

    def writers(self) -> outputs.Writers:
        """The files of a `Scoreboard`, and a critical difference diagram for each metric."""
        figures = zip(self._figure_paths(), self.metrics, strict=True)
        figure_writers = {path: lambda to, m=metric: self._draw(m, to) for path, metric in figures}
        return {**super().writers(), **figure_writers}


def _cells(label: str, algorithm: Algorithm, suite: str, seeds: int) -> list[Cell]:
    return [
        Cell(
            protocol.label,
            label,
            protocol.problem,
            protocol.configured(algorithm),
            protocol.evaluations,
            range(seeds),
        )
        for protocol in suites.protocols(suite)
    ]


def _epsilon_note(label: str, algorithm: Algorithm) -> list[str]:
    """A sentence on which ε the user's algorithm ran with, if it has that parameter."""
    if "epsilon" not in vars(algorithm):
        return []
    if has_default_epsilon(algorithm):
        return [f"{label} ran with the same values."]
    return [f"{label} ran with its own ε = {vars(algorithm)['epsilon']} on every problem."]


def compare(
    sources: Sequence[str],
    suite: str,
    against: Sequence[str],
    seeds: int,
    folder: Path,
    **study_options: Any,
) -> Comparison:
    """Scores each source on a suite, and compares them with the stored baselines.

    Args:
        sources: Algorithms, each a name or `file.py:name`; or folders of final populations. The
            others, and the baselines, are tested against the first.
        suite: A key of `suites.DESCRIPTIONS`.
        against: The baselines to include. If it is empty, all are included.
        seeds: How many runs each algorithm in `sources` makes on each problem.
        folder: Where the runs and the report go.
        **study_options: Passed to `study.run`.
    """
    available = [name for name in baselines.names() if name in baselines.stored(suite)]
    chosen_baselines = [
        checks.choice(f"baseline of {suite}", name, available) for name in against
    ] or available
    outputs.check({name: folder / name for name in Scoreboard.FILES})
    labels, cells, tables, failures = list[str](), list[Cell](), [], []
    notes, folder = list[str](), files.user_path(folder)
    for source in sources:
        path = files.user_path(source)
        algorithm = None if path.is_dir() else user_code.algorithm(source)
        label = algorithm.title if algorithm else path.resolve().name
        while label in (*chosen_baselines, *labels):
            label += " (yours)"
        labels.append(label)
        if algorithm:
            cells += _cells(label, algorithm, suite, seeds)
            notes += _epsilon_note(label, algorithm)
        else:
            tables.append(external_runs.score_folder(path, label, suite))
    if cells:
        report = study.run(cells, _options(suite, labels[0]), folder / "study", **study_options)
        tables, failures = [*tables, report.runs], report.failures
    # The first source, which the others are tested against, becomes the last column.
    user_runs = pd.concat(tables).sort_values(
        "algorithm", key=lambda a: a.map(labels[::-1].index), kind="stable"
    )
    if user_runs.empty:
        raise InputError(f"no run finished. {failures[0]}")
    baseline_runs = baselines.runs(suite, dict.fromkeys(chosen_baselines))
    runs = pd.concat(
        [baseline_runs[baseline_runs.problem.isin(user_runs.problem)], user_runs], ignore_index=True
    )
    return Comparison(suite, runs, labels[0], folder, failures, notes)
