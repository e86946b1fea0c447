"""`jaxmmo compare`: compares a user's algorithms, or final populations, with the baselines."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmmo import plot
from jaxmmo.algorithms import Algorithm
from jaxmmo.base import checks, files, outputs
from jaxmmo.base.errors import InputError
from jaxmmo.experiments import baselines, statistics, study, user_code
from jaxmmo.experiments.baselines import external_runs, suites
from jaxmmo.experiments.papers.protocols import Protocol, has_default_epsilon
from jaxmmo.experiments.scoreboard import Scoreboard
from jaxmmo.experiments.store import Cell
from jaxmmo.metrics import scores


def _options(metrics: Sequence[str], baseline: str, holm: bool) -> dict[str, Any]:
    by_label = {name: name for name in metrics}
    return {"metrics": by_label, "baseline": baseline, "holm": holm, "published": None}


class Comparison(Scoreboard):
    """The tables and figures of runs on one suite.

    Args:
        suite, runs: The suite, and the scores of the runs on some of its problems.
        sources: For each of the user's algorithms, where its runs come from. The others are tested
            against the first. Any other algorithm is a stored baseline.
        folder, failures: As in `Scoreboard`.
        notes: Sentences for the note under each table.
        metrics: The metrics to show. The default is all those of the suite.
        holm: Whether to apply Holm's correction to the tests on each problem.
    """

    def __init__(
        self,
        suite: str,
        runs: pd.DataFrame,
        sources: Mapping[str, str],
        folder: Path,
        failures: Sequence[str] = (),
        notes: Sequence[str] = (),
        metrics: Sequence[str] = (),
        holm: bool = False,
    ) -> None:
        self.notes, self._sources = [suites.epsilon_note(suite, set(runs.problem)), *notes], sources
        self._problems = {protocol.label: protocol.problem for protocol in suites.protocols(suite)}
        metrics, labels = metrics or suites.metrics(suite), list(self._problems)
        self.runs = runs[["problem", "algorithm", "seed", *metrics]].sort_values(
            "problem", key=lambda names: names.map(labels.index), kind="stable"
        )
        options = _options(metrics, next(iter(sources), ""), holm)
        super().__init__(list(runs.algorithm.unique()), options, folder, failures)

    def _notes(self, metric: str) -> list[str]:
        return self.notes

    def _source(self, algorithm: str) -> str:
        return self._sources.get(algorithm, "stored baseline")

    @functools.cached_property
    def _scorers(self) -> dict[str, scores.Scorer]:
        return {label: scores.Scorer(problem, ()) for label, problem in self._problems.items()}

    def _draw_ranks(self, metric: str, path: Path) -> None:
        ranks = self.ranks(metric)
        # The ranks leave out a problem on which some algorithm has no runs.
        count = (self.runs.groupby("problem").algorithm.nunique() == len(ranks)).sum()
        difference = statistics.critical_difference(len(ranks), max(count, 1))
        yours = [name for name in self._sources if name in ranks]
        plot.critical_difference(ranks, difference, path, highlight=yours)

    def _draw_boxes(self, metric: str, path: Path) -> None:
        yours = [name for name in self._sources if name in self.algorithms]
        plot.boxes(self.runs, metric, path, highlight=yours)

    def writers(self) -> outputs.Writers:
        """A `Scoreboard`'s files, diagrams of the ranks, and box plots of the first metric."""
        figures = {
            f"ranks-{metric}.{suffix}": functools.partial(self._draw_ranks, metric)
            for metric in self.metrics
            for suffix in ("pdf", "png")
        }
        figures[f"boxes-{self.metrics[0]}.pdf"] = functools.partial(
            self._draw_boxes, self.metrics[0]
        )
        return {**super().writers(), **{self.folder / name: draw for name, draw in figures.items()}}


def _cells(
    label: str, algorithm: Algorithm, protocols: Sequence[Protocol], seeds: int
) -> list[Cell]:
    return [
        Cell(
            protocol.label,
            label,
            protocol.problem,
            protocol.configured(algorithm),
            protocol.evaluations,
            range(seeds),
        )
        for protocol in protocols
    ]


def _chosen(what: str, given: Iterable[str], known: Sequence[str]) -> list[str]:
    """The given names in their standard spelling, each once; or all the known ones."""
    return list(dict.fromkeys(checks.choice(what, name, known) for name in given)) or list(known)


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
    problems: Sequence[str] = (),
    metrics: Sequence[str] = (),
    holm: bool = False,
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
        problems, metrics: Those of the suite to include. If one is empty, all are included.
        holm: Whether to apply Holm's correction to the tests on each problem.
        **study_options: Passed to `study.run`.
    """
    available = [name for name in baselines.names() if name in baselines.stored(suite)]
    chosen_baselines = _chosen(f"baseline of {suite}", against, available)
    protocols = {protocol.label: protocol for protocol in suites.protocols(suite)}
    problems = _chosen(f"problem of {suite}", problems, list(protocols))
    metrics = _chosen(
        f"metric of {suite}", map(scores.standard_name, metrics), suites.metrics(suite)
    )
    outputs.check({name: folder / name for name in Scoreboard.FILES})
    origins, cells, tables, failures = dict[str, str](), list[Cell](), [], []
    notes, folder = list[str](), files.user_path(folder)
    for source in sources:
        path = files.user_path(source)
        algorithm = None if path.is_dir() else user_code.algorithm(source)
        label = algorithm.title if algorithm else path.resolve().name
        while label in (*chosen_baselines, *origins):
            label += " (yours)"
        origins[label] = "this study" if algorithm else "your files"
        if algorithm:
            cells += _cells(label, algorithm, [protocols[name] for name in problems], seeds)
            notes += _epsilon_note(label, algorithm)
        else:
            tables.append(external_runs.score_folder(path, label, suite, problems))
    labels = list(origins)
    if cells:
        report = study.run(
            cells, _options(metrics, labels[0], holm), folder / "study", **study_options
        )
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
    return Comparison(suite, runs, origins, folder, failures, notes, metrics, holm)
