"""`Tuning`: the winner of a tuning, its trials, and how the winner compares with the start."""

import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import files, outputs
from jaxmmo.experiments.tuning import validation
from jaxmmo.experiments.tuning.model import Model
from jaxmmo.experiments.tuning.trial_runs import Run, TrialRuns
from jaxmmo.experiments.tuning.validation import Verdict
from jaxmmo.metrics.scores import TITLES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = "summary.txt", "trials.csv", "runs.csv", "comparison.csv", "tuning.pdf"
"""The names of the files that `Tuning.writers` gives."""
_SET_NAMES = {"training": "the training problems, with fresh seeds", "test": "the test problems"}
_TRIAL_COLUMNS = "trial", "race", "runs", "score", "rank", "error"
_MAX_IMPORTANCES_SHOWN = 8


class Tuning:
    """The outcome of `tune`. You do not build it yourself. Print it for a summary.

    Attributes:
        best: The winning algorithm. It is the starting algorithm if no trial did better.
        start: The starting algorithm.
        parameters: The winner's values of the parameters that were tuned.
        metric: The label of the metric.
        verdicts: A `Verdict` for "training", and one for "test" if there are test problems.
        helped: Whether the winner is significantly better than the starting algorithm in all those.
    """

    def __init__(
        self,
        runs: TrialRuns,
        elites: Sequence[int],
        verdicts: Mapping[str, Verdict],
        problems: Sequence[str],
        metric: str,
    ) -> None:
        winner = runs.trials[elites[0]]
        assert winner.algorithm is not None
        self.best: Algorithm = winner.algorithm
        self.start, self.parameters = runs.space.algorithm, dict(winner.values)
        self.metric, self.verdicts = metric, dict(verdicts)
        self.helped = all(verdict.outcome == "better" for verdict in verdicts.values())
        self._space, self._trials, self._scores = runs.space, runs.trials, runs.scores
        self._elites, self._problems, self._is_distance = list(elites), problems, runs.is_distance
        self._n_training = runs.n_training
        self._raced = [run for run in runs.scores if runs.is_raced(run)]
        self._observations = runs.observations()

    @functools.cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run, with its `trial`, `problem`, `seed`, `stage` and score.

        The stage is "race", or for the final comparison "training" or "test".
        """
        raced = set(self._raced)

        def stage(run: Run) -> str:
            return (
                "race" if run in raced else "training" if run.problem < self._n_training else "test"
            )

        rows = [
            (run.trial, self._problems[run.problem], run.seed, stage(run), score)
            for run, score in self._scores.items()
        ]
        return pd.DataFrame(rows, columns=["trial", "problem", "seed", "stage", self.metric])

    @functools.cached_property
    def _model(self) -> Model | None:
        """The model of the races' runs, or None if none of them had a finite score."""
        return Model(self._space, self._observations) if len(self._observations.loss) else None

    @functools.cached_property
    def trials(self) -> pd.DataFrame:
        """A row for each configuration that was drawn. Trial 0 is the starting algorithm.

        It has a column for each parameter, which is empty where that had no effect. `race` is the
        race that the trial was drawn for, and `runs` the number of its runs in the races. `score`
        is estimated from those runs, in the units of `Verdict.score`, so lower is better. `rank` is
        1 for the winner, and is empty for all but the finalists. `error` says why
        a trial, or one of its runs, was refused.
        """
        counts = np.bincount([run.trial for run in self._raced], minlength=len(self._trials))
        gaps = self._model.measured - self._model.effects[0] if self._model else counts * np.nan
        gaps[0] = 0
        rank = pd.Series(range(1, len(self._elites) + 1), self._elites, "Int64")
        parameters = {
            self._column(name): [trial.values.get(name, np.nan) for trial in self._trials]
            for name in self._space.ranges
        }
        columns = {
            "trial": range(len(self._trials)),
            "race": [trial.race for trial in self._trials],
            **parameters,
            "runs": counts,
            "score": validation.as_score(gaps, self._is_distance),
            "rank": rank.reindex(range(len(self._trials))),
            "error": [trial.error for trial in self._trials],
        }
        return pd.DataFrame(columns)

    @staticmethod
    def _column(name: str) -> str:
        return f"algorithm.{name}" if name in _TRIAL_COLUMNS else name

    @functools.cached_property
    def importance(self) -> pd.Series:
        """How much each parameter matters, from 0 to 1, with the most important first.

        It is the share of the variation of the score, over the whole space, in which the parameter
        has a part. It is estimated from a model of the trials. Parameters that act together both
        count that share, so the sum may exceed 1.
        """
        indices = self._model.importances() if self._model else 0.0
        series = pd.Series(indices, list(self._space.ranges), name="importance")
        return series.sort_values(ascending=False, kind="stable")

    @functools.cached_property
    def comparison(self) -> pd.DataFrame:
        """The final comparison, with a row for each problem.

        The columns are `set` ("training" or "test"), `problem`, `seeds` (their number), and the
        mean scores of the starting algorithm, `start`, and of the winner, `tuned`.
        """
        final, rows = self.runs[self.runs.stage != "race"], []
        for (stage, problem), own in final.groupby(["stage", "problem"], sort=False):
            start, tuned = (own.iloc[:, -1][own.trial == t] for t in (0, self._elites[0]))
            rows.append(
                (stage, problem, len(start), start.mean(skipna=False), tuned.mean(skipna=False))
            )
        return pd.DataFrame(rows, columns=["set", "problem", "seeds", "start", "tuned"])

    def _describe(self, verdict: Verdict) -> str:
        title = TITLES.get(self.metric, self.metric)
        if self._is_distance:
            size = f"its {title} is {verdict.score:.2f} times that of the start"
        else:
            side = "better" if verdict.score < 0 else "worse"
            size = f"its {title} is {abs(verdict.score):.2f} standard deviations {side}"
        return (
            f"{verdict.outcome}: {size} (p = {verdict.p_value:.2g}, {verdict.pairs} pairs of runs)"
        )

    @property
    def doubts(self) -> list[str]:
        """Sentences that say so if tuning did not help, and if some trials were invalid."""
        doubts = []
        if self._elites[0] == 0:
            doubts.append("Tuning did not help: no trial beat the starting algorithm.")
        elif not self.helped:
            name = next(name for name, v in self.verdicts.items() if v.outcome != "better")
            where = " on the test problems" * (name == "test")
            doubts.append(
                f"Tuning did not help{where}: the winner is {self._describe(self.verdicts[name])}."
            )
        if errors := [trial.error for trial in self._trials if trial.error]:
            count = f"{len(errors):,} of {len(self._trials):,} trials"
            doubts.append(f"{count} were invalid, the first because {errors[0]}")
        return doubts

    def __repr__(self) -> str:
        important = self.importance.head(_MAX_IMPORTANCES_SHOWN).items()
        n_runs, n_trials = len(self._scores), len(self._trials)
        lines = [
            f"Tuned {self.start.title} in {n_runs:,} runs of {n_trials:,} trials.",
            f"Start: {self.start!r}",
            f"Best:  the same with {', '.join(f'{k}={v!r}' for k, v in self.parameters.items())}",
            *(
                f"On {_SET_NAMES[name]}, the winner is {self._describe(verdict)}."
                for name, verdict in self.verdicts.items()
                if self._elites[0] != 0
            ),
            f"Importance: {', '.join(f'{name} {value:.2f}' for name, value in important)}.",
            *self.doubts,
        ]
        return "\n".join(lines)

    def plot(self, path: files.PathLike | None = None) -> "Figure":
        """Draws the importance of the parameters, and the trials' scores against each of them.

        Args:
            path: Where to save the figure. By default it is not saved.

        Returns:
            The matplotlib figure. It has a panel for each of the eight most important parameters.
        """
        from jaxmmo.plot import tuning

        title = TITLES.get(self.metric, self.metric)
        unit = "over that of the start" if self._is_distance else "behind the start, in s.d."
        names = self.importance.index[:_MAX_IMPORTANCES_SHOWN]
        return tuning.draw(
            self.trials,
            self.importance,
            {self._column(name): self._space.ranges[name] for name in names},
            f"{title} {unit}",
            self._is_distance,
            path,
        )

    def writers(self, folder: Path) -> outputs.Writers:
        """The files that `jaxmmo tune` writes into a folder, each with its function."""
        functions: Sequence[Any] = (
            lambda path: files.write_text(path, f"{self}\n"),
            lambda path: files.write_csv(path, self.trials),
            lambda path: files.write_csv(path, self.runs),
            lambda path: files.write_csv(path, self.comparison),
            self.plot,
        )
        return {folder / name: write for name, write in zip(FILES, functions, strict=True)}
