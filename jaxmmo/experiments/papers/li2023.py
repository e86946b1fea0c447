"""Li et al. (2023): 54 problems and eight algorithms, the ε study, and CoMMEA's two archives."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from jaxmmo import plot, problems
from jaxmmo.algorithms import CoMMEA
from jaxmmo.experiments import statistics, sweep
from jaxmmo.experiments.papers.findings import (
    Findings,
    Request,
    beside_published,
    judge_competitor,
    tally,
)
from jaxmmo.experiments.papers.protocols import Row, li_rows
from jaxmmo.experiments.store import Cell
from jaxmmo.plot import canvas, spaces
from jaxmmo.results.result import median_run
from jaxmmo.runner.minimize import minimize

COLUMNS = (
    "MO_Ring_PSO_SCD",
    "DNEA-L",
    "CPDEA",
    "MMODE_CSCD",
    "MMOEA/DC",
    "MMEA-WI",
    "HREA",
    "CoMMEA",
)
TABLE_I = {  # The paper's overall Friedman ranks, in the order of COLUMNS.
    "igdx": (6.35, 5.06, 5.51, 5.21, 3.48, 4.90, 3.59, 1.89),
    "igd": (6.80, 4.41, 4.84, 3.98, 4.09, 4.94, 3.59, 3.36),
}


def seeds(row: Row, name: str) -> int:
    """The paper's 30, but fewer for the slowest cells. The tables mark those."""
    if name == "CoMMEA":
        return 30
    if row.suite == "Polygon":
        return 2
    return 30 if name in ("HREA", "MMOEA/DC", "MMODE_CSCD") else 10


def rows_of(request: Request) -> list[Row]:
    return [row for row in li_rows() if not request.quick or row.problem.n_var <= 4]


def cells(request: Request) -> list[Cell]:
    return [
        row.cell(name, request.seeds(seeds(row, name)))
        for row in rows_of(request)
        for name in request.columns(COLUMNS)
    ]


def ranks(table: pd.DataFrame) -> pd.DataFrame:
    """Friedman ranks of the means: ours, and those of the published means, which Table I is not."""
    suites = {row.label: row.suite for row in li_rows()}
    found = []
    for metric, rows in table.groupby("metric", sort=False):
        for suite, part in (*rows.groupby(rows.problem.map(suites), sort=False), ("All", rows)):
            means = part.pivot(
                index="problem", columns="algorithm", values=["mean", "published"]
            ).dropna()
            ours, theirs = (statistics.friedman(means[kind])[0] for kind in ("mean", "published"))
            for name, a, b in zip(means["mean"].columns, ours, theirs, strict=True):
                printed = TABLE_I[metric][COLUMNS.index(name)] if suite == "All" else np.nan
                found.append((metric, suite, name, a, b, printed))
    return pd.DataFrame(
        found, columns=["metric", "suite", "algorithm", "ours", "of published means", "Table I"]
    )


def epsilon_study(findings: Findings, request: Request) -> None:
    problem, values = problems.get("IDMPM3T4_e"), (0, 0.3, 0.6)
    subsets = problem.pareto_subsets(4000)
    levels = np.array([float(problem.evaluate(s.mean(0)).mean()) - 0.1 for s in subsets]).round(2)

    def fronts_kept(run: Any) -> list[bool]:
        tree = KDTree(run.x[run.mask])
        held = np.array([tree.query(subset)[0].min() < 0.02 for subset in subsets])
        return [held[levels == level].any() for level in np.unique(levels)]

    pairs = [(problem, CoMMEA(pop_size=300, epsilon=e)) for e in values]
    results = sweep.run_all(pairs, 15_000, list(range(request.seeds(30))))
    kept = np.array([[fronts_kept(run) for run in result] for result in results])
    table = pd.DataFrame(kept.mean(1), columns=["global", "second", "third"])
    findings.tables["epsilon"] = table.assign(epsilon=values)
    for i, wanted, claim in (
        (0, [1, 0, 0], "the global front alone"),
        (2, [1, 1, 1], "all three fronts"),
    ):
        share = (kept[i] == wanted).all(1).mean()
        findings.judge(
            f"IDMPM3T4_e: ε = {values[i]} keeps {claim}", f"in {share:.0%} of runs", share > 0.5
        )
    figure, axes = canvas.panels(6, columns=3, size=(4, 3.6))
    for i, result in enumerate(results):
        run = median_run(result)
        spaces.space(
            axes[i], [(run.x, canvas.colour(0), False)], problem.variables, np.concatenate(subsets)
        ).set_title(f"ε = {values[i]}")
        spaces.space(axes[3 + i], [(run.f, canvas.colour(0), False)], problem.objectives)
    request.keep(figure, "epsilon.png")


def archives(request: Request) -> None:
    run = minimize(
        "IDMPM2T4_e", CoMMEA(epsilon=0.6), evaluations=10_000, history="populations", every=1
    )
    history, moments = run.history, (2, 8, 16, 26, -1)
    figure, axes = canvas.panels(10, columns=5, size=(2.7, 2.7))
    for i, (key, label) in enumerate((("convergence_x", "CA"), ("x", "DA"))):
        for ax, g in zip(axes[5 * i :], moments, strict=False):
            spaces.space(
                ax,
                [(history[key][g], canvas.colour(i), False)],
                ["x1", "x2"],
                run.problem.pareto_set(700),
            )
            ax.set(
                title=f"{label}, {history['evaluations'][g]:,} evaluations",
                xlim=(-1.05, 1.05),
                ylim=(-1.05, 1.05),
            )
    request.keep(figure, "archives.png")


def run(request: Request) -> Findings:
    report = request.study(cells(request), ["igdx", "igd"], "CoMMEA", "li2023")
    table = beside_published(report, "li2023")
    findings = Findings({"comparison": table, "ranks": ranks(table)}, notes=report.failures)
    if request.quick:
        findings.notes.append("The polygons with more than four variables are left out.")
    flat = table[(table.metric == "igdx") & ~table.problem.str.contains("polygon")]
    for name, rows in flat.groupby("algorithm", sort=False):
        if name == "CoMMEA":
            good = (rows.ratio <= 1.15) | rows.close
            findings.judge(
                "CoMMEA: IGDX at most 1.15 times the published on 34 of 42",
                tally(rows, good),
                good.sum() >= 34,
            )
        judge_competitor(findings, name, rows)
    if report.algorithms == list(COLUMNS):
        order = report.ranks("igdx").sort_values()
        ours = ", ".join(f"{name} {rank:.2f}" for name, rank in order.items())
        findings.judge(
            "CoMMEA comes first in Friedman rank for IGDX", ours, order.index[0] == "CoMMEA"
        )
        request.keep(plot.ranks(order), "ranks.png")
    epsilon_study(findings, request)
    archives(request)
    return findings
