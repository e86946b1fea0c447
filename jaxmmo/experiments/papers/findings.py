"""The input and the output of a reproduction, and the checks that several papers share."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from jaxmmo.base import checks
from jaxmmo.experiments import published, study
from jaxmmo.experiments.report import Report
from jaxmmo.experiments.store import Cell
from jaxmmo.plot import canvas

QUICK_SEEDS = 3
"""The most seeds that a quick reproduction uses."""


@dataclasses.dataclass(frozen=True)
class Request:
    """How a reproduction is to be run.

    Attributes:
        folder: Where its runs, tables and figures go.
        quick: Whether to use at most `QUICK_SEEDS` seeds.
        only: The algorithms to run. If it is empty, all of the paper's are run.
        scheduler: The address of a Dask scheduler for the study's cells.
        progress: Whether to show progress.
        figure_writers: For each path, the function that saves a figure there once all runs end.
    """

    folder: Path
    quick: bool = False
    only: Sequence[str] = ()
    scheduler: str | None = None
    progress: bool = False
    figure_writers: dict[Path, Callable[[Path], object]] = dataclasses.field(default_factory=dict)

    def add_figure(self, figure: Figure, name: str) -> None:
        """Has the figure saved under this file name when the reproduction ends."""
        self.figure_writers[self.folder / name] = lambda path: canvas.save_figure(figure, path)

    def seeds(self, full: int) -> int:
        """How many seeds to run, where the full experiment has `full`."""
        return min(full, QUICK_SEEDS) if self.quick else full

    def selected_algorithms(self, names: Sequence[str]) -> list[str]:
        """Those of the paper's algorithms that the user asked for."""
        return [checks.choice("algorithm", name, names) for name in self.only] or list(names)

    def study(
        self, cells: Sequence[Cell], metrics: Sequence[str], baseline: str, source: str
    ) -> Report:
        """Runs the cells as a study. `source` names the published table to show beside it."""
        options = {
            "metrics": {m: m for m in metrics},
            "baseline": baseline,
            "holm": False,
            "published": source,
        }
        return study.run(cells, options, self.folder, self.scheduler, self.progress)


class Verdict(NamedTuple):
    """A paper's claim, what we measured for it in words, and whether the claim holds."""

    claim: str
    ours: str
    holds: bool


class Measurement(NamedTuple):
    """A comparison of our figures with others, in words. It is no claim, so it has no verdict."""

    subject: str
    ours: str


@dataclasses.dataclass
class Findings:
    """The outcome of a reproduction.

    Attributes:
        tables: The tables, by the name of their CSV file without its suffix.
        verdicts: A verdict on each of the paper's claims.
        notes: Remarks for the reader, such as the cells that failed.
        unwritten: A message for each file that could not be written.
        measurements: How our figures compare with the published ones.
    """

    tables: dict[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    verdicts: list[Verdict] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    unwritten: list[str] = dataclasses.field(default_factory=list)
    measurements: list[Measurement] = dataclasses.field(default_factory=list)

    def add_verdict(self, claim: str, ours: str, holds: bool | np.bool_) -> None:
        """Records whether a claim holds, with our measurement in words."""
        self.verdicts.append(Verdict(claim, ours, bool(holds)))

    def add_measurement(self, subject: str, ours: str) -> None:
        """Records a comparison that the paper makes no claim about."""
        self.measurements.append(Measurement(subject, ours))


def compare_with_published(report: Report, source: str) -> pd.DataFrame:
    """Our mean for each metric, problem and algorithm, beside the published mean.

    `ratio` is ours divided by the published. `close` says whether they differ by at most two
    standard errors of the difference, taking the published mean to be of 30 runs.
    """
    ours = pd.concat(report.summary(metric).assign(metric=metric) for metric in report.metrics)
    theirs = published.table(source).rename(columns={"mean": "published", "std": "published_std"})
    both = ours.merge(theirs, on=["metric", "problem", "algorithm"])
    error = np.sqrt(both["std"].fillna(0) ** 2 / both.runs + both.published_std.fillna(0) ** 2 / 30)
    both = both.assign(
        ratio=both["mean"] / both.published, close=abs(both["mean"] - both.published) <= 2 * error
    )
    columns = ["metric", "problem", "algorithm", "runs", "mean", "std", "mark"]
    columns += ["published", "ratio", "close"]
    return both[columns].replace({"mark": {"+": "better", "−": "worse", "≈": "same"}})


def geometric_mean(values: ArrayLike) -> float:
    """The geometric mean of positive numbers."""
    return float(np.exp(np.log(values).mean()))


def describe_agreement(rows: pd.DataFrame, passes: pd.Series) -> str:
    """Says how many rows pass, and names the four failing rows whose ratio is farthest from 1."""
    misses = rows[~passes].sort_values("ratio", key=lambda r: -abs(np.log(r)))
    listed = ", ".join(f"{row.problem} {row.ratio:.2f}" for row in misses.head(4).itertuples())
    more = ", ..." * (len(misses) > 4)
    return (
        f"{passes.sum()} of {len(rows)}, geometric mean {geometric_mean(rows.ratio):.2f}"
        + f"; misses: {listed}{more}" * bool(listed)
    )


def measure_agreement(findings: Findings, name: str, rows: pd.DataFrame) -> None:
    """Records on how many problems one algorithm's IGDX agrees with the published figures.

    A result that is far better than published counts as a disagreement too.
    """
    passes = rows.ratio.between(0.8, 1.25) | rows.close
    subject = f"{name}: IGDX within a factor of 1.25 of the published"
    findings.add_measurement(subject, describe_agreement(rows, passes))
