"""Summarises and ranks the scores of runs, for both a study and a comparison with the baselines."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmmo.base import checks, files, outputs
from jaxmmo.experiments import latex_tables, published, statistics, tables
from jaxmmo.metrics import scores


class Scoreboard:
    """The statistics and tables that are computed from `runs`.

    A subclass provides `runs`, with a row for each problem, algorithm and seed and a column for
    each metric. `options` has the keys that `study_file.cells_and_options` describes.
    """

    FILES = "report.md", "report.tex", "summary.csv", "runs.csv"
    """The names of the files that `write` creates."""
    runs: pd.DataFrame

    def __init__(
        self,
        algorithms: Sequence[str],
        options: dict[str, Any],
        folder: Path,
        failures: Sequence[str],
    ) -> None:
        self.algorithms, self._options, self.folder = list(algorithms), options, folder
        self.metrics, self.failures = list(options["metrics"]), list(failures)

    def _sign(self, metric: str) -> int:
        """The factor that turns the metric into a cost, for which lower is better."""
        checks.keywords("metric", [metric], self.metrics)
        return -1 if self._options["metrics"][metric] in scores.HIGHER_IS_BETTER else 1

    def summary(self, metric: str) -> pd.DataFrame:
        """Summarises one metric over the seeds, for each problem and algorithm.

        Args:
            metric: A label from `metrics`.

        Returns:
            A DataFrame with the columns `problem`, `algorithm`, `runs` (their number), `mean`,
            `std`, `best` and `mark`. `best` says whether the mean is the best on that problem.
            `mark` says whether the algorithm is better than the baseline algorithm (+), worse (−)
            or not significantly different (≈), by Wilcoxon's two-sided rank-sum test at 5%. The
            baseline's own mark is empty.

        Examples:
            >>> report = mmo.study(
            ...     folder="demo", problems=["MMF1"], algorithms=[mmo.NSGA2(pop_size=20)],
            ...     evaluations=400, seeds=3,
            ... )
            >>> report.summary("igdx")[["problem", "algorithm", "runs", "best"]].values.tolist()
            [['MMF1', 'NSGA-II', 3, True]]
        """
        sign, baseline, rows = self._sign(metric), self._options["baseline"], []
        for problem, runs in self.runs.groupby("problem", sort=False):
            by_algorithm = runs.groupby("algorithm", sort=False)
            costs = {name: sign * cell[metric].to_numpy() for name, cell in by_algorithm}
            marks = self._marks(costs, baseline)
            best_mean = min(sample.mean() for sample in costs.values())
            for name, sample in costs.items():
                has_spread = len(sample) > 1 and np.isfinite(sample).all()
                std = sample.std(ddof=1) if has_spread else np.nan
                mean, mark = sample.mean(), marks.get(name, "")
                rows.append((problem, name, len(sample), sign * mean, std, mean == best_mean, mark))
        return pd.DataFrame(
            rows, columns=["problem", "algorithm", "runs", "mean", "std", "best", "mark"]
        )

    def _marks(self, costs: dict[str, np.ndarray], baseline: str) -> dict[str, str]:
        """Each other algorithm's mark against the baseline, if the baseline has runs."""
        if baseline not in costs:
            return {}
        others = [name for name in costs if name != baseline]
        samples = [costs[name] for name in others]
        marks = statistics.marks(samples, costs[baseline], self._options["holm"])
        return dict(zip(others, marks, strict=True))

    def _friedman(self, metric: str) -> tuple[pd.Series, float]:
        sign, cells = self._sign(metric), self.runs.groupby(["problem", "algorithm"])
        means = cells[metric].agg(lambda sample: sample.to_numpy().mean()).unstack()
        complete = means[[a for a in self.algorithms if a in means]].dropna()
        if complete.empty:
            return pd.Series(dtype=float), np.nan
        ranks, p = statistics.friedman(sign * complete.to_numpy())
        return pd.Series(ranks, complete.columns), p

    def ranks(self, metric: str) -> pd.Series:
        """Ranks the algorithms on each problem by their mean score, and averages the ranks.

        These are the mean ranks of Friedman's test. A problem is left out if one of the algorithms
        has runs elsewhere but none on that problem.

        Args:
            metric: A label from `metrics`.

        Returns:
            The mean rank of each algorithm, by its label. Lower is better, and 1 is the best.

        Examples:
            >>> report = mmo.study(
            ...     folder="demo", problems=["MMF1"], algorithms=[mmo.NSGA2(pop_size=20)],
            ...     evaluations=400, seeds=3,
            ... )
            >>> report.ranks("igdx").to_dict()
            {'NSGA-II': 1.0}
        """
        return self._friedman(metric)[0]

    def _published(self, metric: str) -> pd.DataFrame | None:
        """The published figures for these problems, if the study asked for them."""
        if not self._options["published"]:
            return None
        table = published.table(self._options["published"])
        return table[(table.metric == metric) & table.problem.isin(self.runs.problem)]

    def _notes(self, metric: str) -> list[str]:
        """Extra sentences for the note under a metric's table."""
        return []

    @property
    def _scorers(self) -> Mapping[str, scores.Scorer]:
        """The scorer of each problem, which knows the reference point of its hypervolume."""
        raise NotImplementedError

    def _source(self, algorithm: str) -> str:
        """Where an algorithm's runs come from, for summary.csv."""
        return "this study"

    def _reference_point_note(self) -> str:
        """A sentence that says how the hypervolume was computed."""
        if (point := self._options.get("reference_point")) is not None:
            return f"The reference point is {point}, in the problem's own units."
        are_known = {bool(scorer.problem.reference) for scorer in self._scorers.values()}
        spans = ["the known front"] * (True in are_known) + ["all runs"] * (False in are_known)
        return (
            f"Each objective is scaled to span 0 to 1 over {' or else '.join(spans)}, and the "
            "reference point is 1.1 in each. summary.csv has that point in the problem's own units."
        )

    def _table(self, metric: str) -> tables.Table:
        ranks, p = self._friedman(metric)
        note = (
            f"Mean (standard deviation), the best in bold. Marks: better (+), worse (−) or "
            f"no different (≈) against {self._options['baseline']} "
            "by Wilcoxon's rank-sum test at 5%"
            + ", with Holm's correction within each row" * self._options["holm"]
            + f". Friedman's p = {p:.2g}."
        )
        if source := self._options["published"]:
            note += f" Published columns are quoted from {published.SOURCES[source]}."
        if self._options["metrics"][metric] == "hypervolume":
            note += f" Higher is better. {self._reference_point_note()}"
        note += "".join(f" {sentence}" for sentence in self._notes(metric))
        title = scores.TITLES.get(metric, metric)
        summary, quoted = self.summary(metric), self._published(metric)
        baseline = self._options["baseline"]
        return tables.build(title, note, summary, self.algorithms, baseline, ranks, quoted)

    def markdown(self) -> str:
        """Formats the report as Markdown.

        Returns:
            A table for each metric, with the means, standard deviations, marks and Friedman ranks,
            and then a list of the failures.

        Examples:
            >>> report = mmo.study(
            ...     folder="demo", problems=["MMF1"], algorithms=[mmo.NSGA2(pop_size=20)],
            ...     evaluations=400, seeds=3,
            ... )
            >>> report.markdown().splitlines()[:3]
            ['## IGDX, 3 runs', '', '| Problem | NSGA-II |']
        """
        failed = "".join(f"\n- Failed: {tables.markdown_text(line)}" for line in self.failures)
        return "\n".join(tables.markdown(self._table(metric)) for metric in self.metrics) + failed

    def latex(self) -> str:
        """Formats the tables of `markdown` as LaTeX.

        Returns:
            A complete document, which pdflatex can compile. A table that is too wide for the page
            is split into several, each of which has the baseline algorithm's column.

        Examples:
            >>> report = mmo.study(
            ...     folder="demo", problems=["MMF1"], algorithms=[mmo.NSGA2(pop_size=20)],
            ...     evaluations=400, seeds=3,
            ... )
            >>> "Problem & NSGA-II" in report.latex()
            True
        """
        return latex_tables.document([self._table(metric) for metric in self.metrics])

    def _summaries(self) -> pd.DataFrame:
        """The contents of summary.csv: every metric's summary, then the published figures."""
        parts = [self.summary(metric).assign(metric=metric) for metric in self.metrics]
        for metric, part in zip(self.metrics, parts, strict=True):
            part["source"] = part.algorithm.map(self._source)
            if self._options["metrics"][metric] == "hypervolume":
                points = {
                    label: self._scorers[label].reference_point for label in set(part.problem)
                }
                texts = {
                    k: f"({', '.join(f'{v:.6g}' for v in point)})" for k, point in points.items()
                }
                part["reference_point"] = part.problem.map(texts)
        quoted = (self._published(metric) for metric in self.metrics)
        parts += [q.assign(source="published") for q in quoted if q is not None and len(q)]
        return pd.concat(parts).replace({"mark": {"+": "better", "−": "worse", "≈": "same"}})

    def writers(self) -> outputs.Writers:
        """The files of the report, for a caller that handles each failure to write separately.

        Returns:
            For each path, a function that takes a path and writes the file there.
        """
        functions = (
            lambda path: files.write_text(path, self.markdown()),
            lambda path: files.write_text(path, self.latex()),
            lambda path: files.write_csv(path, self._summaries()),
            lambda path: files.write_csv(path, self.runs),
        )
        return {
            self.folder / name: write for name, write in zip(self.FILES, functions, strict=True)
        }

    def write(self) -> None:
        """Writes report.md, report.tex, summary.csv and runs.csv into the folder."""
        for path, write in self.writers().items():
            write(path)

    def __repr__(self) -> str:
        return self.markdown()
