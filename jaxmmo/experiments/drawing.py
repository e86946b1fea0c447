"""`jaxmmo plot`: draws a stored result, study or sweep."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxmmo import plot
from jaxmmo.base import checks, outputs
from jaxmmo.experiments import sweep_table
from jaxmmo.experiments.report import Report
from jaxmmo.results.result import load

_KINDS = {
    "study": ("boxes", "ranks", "convergence", "ecdf", "attainment", "sets", "page"),
    "sweep": ("heatmap", "ecdf", "attainment"),
    "result": ("sets", "page", "convergence", "attainment", "animation"),
}
"""The figures that each kind of source has. The first is the default."""
_NOT_METRICS = ("generation", "evaluations", "x", "f", "mask", "front", "convergence_x")
"""The entries of a history that are not scores."""


def _default_metric(history: dict[str, np.ndarray]) -> str:
    """IGDX if the history has it, and otherwise the history's first metric."""
    return next(
        (name for name in ("igdx", *history) if name in history and name not in _NOT_METRICS),
        "igdx",
    )


def draw(
    source: Path,
    kind: str | None,
    out: Path | None,
    metric: str | None,
    problem: str | None,
    algorithm: str | None,
    highlight: str | None = None,
) -> Path:
    """Saves one figure of `source`, and returns the path of the file.

    A folder is a study, a `.nc` file is a sweep, and any other file is a result. `problem` and
    `algorithm` choose among the cells of a study. An argument that is None takes its default.
    """
    if not source.exists():
        raise checks.InputError(f"there is no file or folder {source}")
    source_type = (
        "study" if source.is_dir() else "sweep" if source.suffix.lower() == ".nc" else "result"
    )
    kind = checks.choice(
        f"picture of a {source_type}", kind or _KINDS[source_type][0], _KINDS[source_type]
    )
    name = kind + {"animation": ".gif", "page": ".html"}.get(kind, ".png")
    path = out or (
        source / name if source_type == "study" else source.with_name(f"{source.stem}-{name}")
    )
    outputs.check({"--out": path}, [source])
    if kind in ("ecdf", "attainment"):
        read: Any = {"study": Report.open, "sweep": sweep_table.read, "result": load}[source_type]
        if kind == "ecdf":
            plot.ecdf(read(source), metric, path, highlight=highlight)
        else:
            plot.attainment(read(source), problem, path, highlight=highlight)
    elif source_type == "sweep":
        table = sweep_table.read(source)
        if problem and "problem" in table.dims:
            table = table.sel(problem=checks.choice("problem", problem, table["problem"].values))
        plot.heat_map(table, metric or str(next(iter(table.data_vars))), path)
    elif source_type == "result":
        result = load(source)
        if kind == "convergence":
            plot.convergence(result, metric or _default_metric(result.history), path)
        elif kind == "page":
            result.explore(path)
        else:
            (plot.animation if kind == "animation" else plot.result)(result, path)
    else:
        report = Report.open(source)
        row = checks.choice("problem", problem or report.problems[0], report.problems)
        column = checks.choice("algorithm", algorithm or report.algorithms[0], report.algorithms)
        if kind == "boxes":
            runs = report.runs[report.runs.problem == row] if problem else report.runs
            plot.boxes(runs, metric or report.metrics[0], path, highlight=highlight)
        elif kind == "ranks":
            plot.ranks(report.ranks(metric or report.metrics[0]), path, highlight=highlight)
        elif kind == "page":
            report.result(row, column).explore(path)
        elif kind == "sets":
            plot.result(report.result(row, column), path)
        else:
            results = {
                name: report.result(row, name)
                for name in ([column] if algorithm else report.algorithms)
            }
            metric = metric or _default_metric(results[column].history)
            plot.convergence(results, metric, path, highlight=highlight)
    return path
