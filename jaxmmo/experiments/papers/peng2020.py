"""Peng & Ishibuchi (2020): Tables II and III, the size of sub-populations, and the pictures."""

from typing import Any

import pandas as pd

from jaxmmo.experiments import published
from jaxmmo.experiments.papers.findings import (
    Findings,
    Request,
    beside_published,
    judge_competitor,
    tally,
)
from jaxmmo.experiments.papers.protocols import Row, peng_rows
from jaxmmo.experiments.report import Report
from jaxmmo.experiments.store import Cell
from jaxmmo.experiments.sweep import sweep
from jaxmmo.plot import canvas, spaces
from jaxmmo.results.result import median_run

BASELINE = "MOEA/D-MM-TCH"
COMPETITORS = ("MO_Ring_PSO_SCD", "MOEA/D-AD", "DNEA")
COLUMNS = (BASELINE, "MOEA/D-MM-PBI", *COMPETITORS, "MOEA/D-TCH", "MOEA/D-PBI")
METRICS = ["igdx", "igd_plus"]
MULTIMODAL = COLUMNS[:2]
AS_PRINTED, AS_FITTED = 7, 8
"""MOEA/D-MM's neighbourhood, the vector itself included. Its text gives 7, and its tables fit 8."""


def settings(row: Row, name: str) -> dict[str, Any]:
    """What the paper leaves unsaid or ambiguous. docs/reproduction.md gives the evidence."""
    if name == "MOEA/D-AD":
        # Room to spare: it grows to 12 N on two objectives, and stays under 2 N on six.
        return {"scalarizing": "pbi", "capacity": 14 if row.problem.n_obj == 2 else 3}
    if name == "DNEA":
        return {"radii": (0.06, 0.02), "mating": "random"}
    return {"neighbours": AS_FITTED} if name in MULTIMODAL else {}


def seeds(row: Row, name: str) -> int:
    """The paper's 31, but fewer for the slowest cell. The tables mark it."""
    return 3 if (name, row.problem.n_var) == ("MO_Ring_PSO_SCD", 100) else 31


def cells(request: Request) -> list[Cell]:
    return [
        row.cell(name, request.seeds(seeds(row, name)), **settings(row, name))
        for row in peng_rows()
        for name in request.columns(COLUMNS)
    ]


def pictures(report: Report, request: Request) -> None:
    shown = [report.problems[i] for i in (0, 1, 2, 3, 7)]
    figure, axes = canvas.panels(
        len(shown) * len(report.algorithms), len(report.algorithms), (2.6, 2.4)
    )
    for ax, (label, name) in zip(
        axes, ((p, a) for p in shown for a in report.algorithms), strict=True
    ):
        run = median_run(report.result(label, name))
        truth = run.problem.pareto_set(2000)[:, :2]
        spaces.space(ax, [(run.x[run.mask, :2], canvas.colour(0), False)], ["x1", "x2"], truth)
        ax.set_title(f"{name}\n{label}", fontsize=9)
    request.keep(figure, "decision_space.png")


def slot_study(request: Request) -> pd.DataFrame:
    figure, axes = canvas.panels(5, columns=5, size=(3.2, 3))
    tables, grid = [], {"slots": range(2, 7)}
    for ax, row in zip(axes, peng_rows()[3:8], strict=True):
        found = sweep(
            row.problem, row.algorithm(BASELINE), grid, seeds=request.seeds(31), metrics=METRICS
        )
        tables.append(
            found[METRICS].mean("seed").to_dataframe().reset_index().assign(problem=row.label)
        )
        tables[-1].plot(x="slots", y=METRICS, ax=ax, marker="o", logy=True, title=row.label)
    request.keep(figure, "slots.png")
    return pd.concat(tables)


def over_published(name: str, row: Row, grid: dict[str, Any], request: Request) -> pd.DataFrame:
    """Our means over the published ones, for each value of one parameter."""
    quoted = published.table("peng2020").set_index(["metric", "problem", "algorithm"])["mean"]
    algorithm = row.algorithm(name, **settings(row, name))
    found = sweep(row.problem, algorithm, grid, seeds=request.seeds(31), metrics=METRICS)
    ratios = found[METRICS].mean("seed").to_dataframe()
    ratios /= [quoted[metric, row.label, name] for metric in METRICS]
    return ratios.reset_index().assign(algorithm=name, problem=row.label)


def neighbourhood_study(findings: Findings, request: Request) -> None:
    """MOEA/D-MM with the neighbourhood that the text gives, which is also our default."""
    table = findings.tables["neighbours"] = pd.concat(
        over_published(name, row, {"neighbours": [AS_PRINTED]}, request)
        for name in MULTIMODAL
        for row in peng_rows()
    )
    for metric in METRICS:
        rows = table.assign(ratio=table[metric], problem=table.algorithm + " " + table.problem)
        good = rows.ratio <= 1.15
        claim = f"MOEA/D-MM with T={AS_PRINTED}, as printed: {metric} at most 1.15 times"
        findings.judge(f"{claim} the published", tally(rows, good), good.all())


def update_study(request: Request) -> pd.DataFrame:
    """Both update orders, where the default is farthest from the published means."""
    grid = {"update": ["synchronous", "sequential"]}
    chosen = ((BASELINE, 0), (BASELINE, 7), *(("MOEA/D-TCH", i) for i in range(3)))
    return pd.concat(over_published(name, peng_rows()[i], grid, request) for name, i in chosen)


def run(request: Request) -> Findings:
    report = request.study(cells(request), METRICS, BASELINE, "peng2020")
    table = beside_published(report, "peng2020")
    findings = Findings({"comparison": table}, notes=report.failures)
    igdx = table[table.metric == "igdx"]
    for (name, metric), rows in table.groupby(["algorithm", "metric"], sort=False):
        good = rows.ratio <= 1.15
        findings.judge(
            f"{name}: {metric} at most 1.15 times the published", tally(rows, good), good.all()
        )
    for name, rows in igdx[igdx.algorithm.isin(COMPETITORS)].groupby("algorithm", sort=False):
        judge_competitor(findings, name, rows)
    if {BASELINE, "MOEA/D-TCH"} <= set(report.algorithms):
        means = igdx[~igdx.problem.str.contains("D=100")].pivot(
            index="problem", columns="algorithm", values="mean"
        )
        worse = means["MOEA/D-TCH"] > means[BASELINE]
        findings.judge(
            "plain MOEA/D has a worse IGDX up to D=10",
            f"on {worse.sum()} of {len(worse)}",
            worse.all(),
        )
    pictures(report, request)
    neighbourhood_study(findings, request)
    findings.tables["update_order"] = update_study(request)
    findings.tables["slots"] = slot_study(request)
    return findings
