"""The tables that are made of scores, wherever the scores came from."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmmo.base import checks, files, outputs
from jaxmmo.experiments import published, statistics, tables
from jaxmmo.metrics import scores


class Scoreboard:
    """A subclass gives `runs`: a row for each problem, algorithm and seed, with its scores."""

    FILES = "report.md", "report.tex", "summary.csv", "runs.csv"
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
        checks.keywords("metric", [metric], self.metrics)
        return -1 if self._options["metrics"][metric] in scores.HIGHER_IS_BETTER else 1

    def summary(self, metric: str) -> pd.DataFrame:
        """For each cell: runs, mean, std, whether it is its row's best, and its Wilcoxon mark."""
        sign, baseline, rows = self._sign(metric), self._options["baseline"], []
        for problem, runs in self.runs.groupby("problem", sort=False):
            costs = {
                a: sign * r[metric].to_numpy() for a, r in runs.groupby("algorithm", sort=False)
            }
            rivals = [a for a in costs if a != baseline and baseline in costs]
            found = statistics.marks(
                [costs[a] for a in rivals], costs.get(baseline), self._options["holm"]
            )
            marks, best = (
                dict(zip(rivals, found, strict=True)),
                min(c.mean() for c in costs.values()),
            )
            for name, c in costs.items():
                std = c.std(ddof=1) if len(c) > 1 and np.isfinite(c).all() else np.nan
                rows.append(
                    (
                        problem,
                        name,
                        len(c),
                        sign * c.mean(),
                        std,
                        c.mean() == best,
                        marks.get(name, ""),
                    )
                )
        return pd.DataFrame(
            rows, columns=["problem", "algorithm", "runs", "mean", "std", "best", "mark"]
        )

    def _friedman(self, metric: str) -> tuple[pd.Series, float]:
        means = self.summary(metric).pivot(index="problem", columns="algorithm", values="mean")
        whole = means[[a for a in self.algorithms if a in means]].dropna()
        if whole.empty:
            return pd.Series(dtype=float), np.nan
        ranks, p = statistics.friedman(self._sign(metric) * whole.to_numpy())
        return pd.Series(ranks, whole.columns), p

    def ranks(self, metric: str) -> pd.Series:
        """Friedman's mean ranks of the cells' means, over the problems that have every cell."""
        return self._friedman(metric)[0]

    def _published(self, metric: str) -> pd.DataFrame | None:
        if not self._options["published"]:
            return None
        table = published.table(self._options["published"])
        return table[(table.metric == metric) & table.problem.isin(self.runs.problem)]

    def _notes(self, metric: str) -> list[str]:
        """Further sentences for beneath a metric's table."""
        return []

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
        note += "".join(f" {sentence}" for sentence in self._notes(metric))
        title = scores.TITLES.get(metric, metric)
        return tables.build(
            title, note, self.summary(metric), self.algorithms, ranks, self._published(metric)
        )

    def markdown(self) -> str:
        failed = "".join(f"\n- Failed: {tables.markdown_text(line)}" for line in self.failures)
        return "\n".join(tables.markdown(self._table(metric)) for metric in self.metrics) + failed

    def latex(self) -> str:
        """A whole document, which pdflatex compiles."""
        return tables.latex([self._table(metric) for metric in self.metrics])

    def _summaries(self) -> pd.DataFrame:
        parts = [self.summary(m).assign(metric=m, source="this study") for m in self.metrics]
        quoted = (self._published(metric) for metric in self.metrics)
        parts += [q.assign(source="published") for q in quoted if q is not None and len(q)]
        return pd.concat(parts).replace({"mark": {"+": "better", "−": "worse", "≈": "same"}})

    def writers(self) -> outputs.Writers:
        each = (
            lambda path: files.write_text(path, self.markdown()),
            lambda path: files.write_text(path, self.latex()),
            lambda path: files.write_csv(path, self._summaries()),
            lambda path: files.write_csv(path, self.runs),
        )
        return {self.folder / name: write for name, write in zip(self.FILES, each, strict=True)}

    def write(self) -> None:
        """Writes report.md, report.tex, summary.csv and runs.csv into the folder."""
        for path, write in self.writers().items():
            write(path)

    def __repr__(self) -> str:
        return self.markdown()
