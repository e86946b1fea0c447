"""The user's algorithms, or their final populations, in one table with the baselines."""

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
from jaxmmo.experiments.papers.protocols import takes_epsilon
from jaxmmo.experiments.scoreboard import Scoreboard
from jaxmmo.experiments.store import Cell


def _options(suite: str, baseline: str) -> dict[str, Any]:
    metrics = {name: name for name in suites.metrics(suite)}
    return {"metrics": metrics, "baseline": baseline, "holm": False, "published": None}


class Comparison(Scoreboard):
    """Marks are against `baseline`."""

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
        labels = [row.label for row in suites.rows(suite)]
        self.runs = runs.sort_values(
            "problem", key=lambda names: names.map(labels.index), kind="stable"
        )
        super().__init__(list(runs.algorithm.unique()), _options(suite, baseline), folder, failures)

    def _notes(self, metric: str) -> list[str]:
        return self.notes

    def pictures(self) -> list[Path]:
        return [self.folder / f"ranks-{metric}.png" for metric in self.metrics]

    def _draw(self, metric: str, path: Path) -> None:
        ranks, count = self.ranks(metric), self.runs.problem.nunique()
        difference = statistics.critical_difference(len(ranks), count)
        plot.critical_difference(ranks, difference, path)

    def writers(self) -> outputs.Writers:
        pictures = zip(self.pictures(), self.metrics, strict=True)
        drawn = {path: lambda to, m=metric: self._draw(m, to) for path, metric in pictures}
        return {**super().writers(), **drawn}


def _cells(label: str, algorithm: Algorithm, suite: str, seeds: int) -> list[Cell]:
    return [
        Cell(
            row.label, label, row.problem, row.configured(algorithm), row.evaluations, range(seeds)
        )
        for row in suites.rows(suite)
    ]


def _epsilon_note(label: str, algorithm: Algorithm) -> list[str]:
    if "epsilon" not in vars(algorithm):
        return []
    if takes_epsilon(algorithm):
        return [f"{label} ran with the same values."]
    return [f"{label} ran with its own ε = {vars(algorithm)['epsilon']} on every problem."]


def compare(
    sources: Sequence[str], suite: str, against: Sequence[str], seeds: int, folder: Path, **how: Any
) -> Comparison:
    """`sources` are algorithms or folders. `how` goes to the study that runs the algorithms."""
    held = [name for name in baselines.names() if name in baselines.stored(suite)]
    rivals = [checks.choice(f"baseline of {suite}", name, held) for name in against] or held
    outputs.check({name: folder / name for name in Scoreboard.FILES})
    labels, cells, tables, failures = list[str](), list[Cell](), [], []
    notes, folder = list[str](), files.user_path(folder)
    for source in sources:
        place = files.user_path(source)
        algorithm = None if place.is_dir() else user_code.algorithm(source)
        label = algorithm.title if algorithm else place.resolve().name
        while label in (*rivals, *labels):
            label += " (yours)"
        labels.append(label)
        if algorithm:
            cells += _cells(label, algorithm, suite, seeds)
            notes += _epsilon_note(label, algorithm)
        else:
            tables.append(external_runs.scored(place, label, suite))
    if cells:
        report = study.run(cells, _options(suite, labels[0]), folder / "study", **how)
        tables, failures = [*tables, report.runs], report.failures
    own = pd.concat(tables).sort_values(
        "algorithm", key=lambda a: a.map(labels[::-1].index), kind="stable"
    )
    if own.empty:
        raise InputError(f"no run finished. {failures[0]}")
    shipped = baselines.runs(suite, dict.fromkeys(rivals))
    runs = pd.concat([shipped[shipped.problem.isin(own.problem)], own], ignore_index=True)
    return Comparison(suite, runs, labels[0], folder, failures, notes)
