"""Reproduces Li et al. (2023): eight algorithms on 54 problems, the effect of ε, and the figure of
CoMMEA's two archives."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from jaxmmo import plot, problems
from jaxmmo.algorithms import CoMMEA
from jaxmmo.experiments import statistics, sweep
from jaxmmo.experiments.papers.findings import (
    Findings,
    Request,
    compare_with_published,
    describe_agreement,
    measure_agreement,
)
from jaxmmo.experiments.papers.protocols import Protocol, li_protocols
from jaxmmo.experiments.store import Cell
from jaxmmo.plot import canvas, spaces
from jaxmmo.results.result import Result, median_run
from jaxmmo.runner.minimize import minimize

ALGORITHMS = (
    "MO_Ring_PSO_SCD",
    "DNEA-L",
    "CPDEA",
    "MMODE_CSCD",
    "MMOEA/DC",
    "MMEA-WI",
    "HREA",
    "CoMMEA",
)
TABLE_I = {
    "igdx": (6.35, 5.06, 5.51, 5.21, 3.48, 4.90, 3.59, 1.89),
    "igd": (6.80, 4.41, 4.84, 3.98, 4.09, 4.94, 3.59, 3.36),
}
"""The paper's overall Friedman ranks, in the order of `ALGORITHMS`."""


def _seed_count(protocol: Protocol, name: str) -> int:
    """The paper has 30 runs. The slowest cells get fewer here, and the tables say so."""
    if name == "CoMMEA":
        return 30
    if protocol.suite == "Polygon":
        return 2
    return 30 if name in ("HREA", "MMOEA/DC", "MMODE_CSCD") else 10


def _protocols(request: Request) -> list[Protocol]:
    """The paper's problems. A quick run leaves out those with more than four variables."""
    return [
        protocol for protocol in li_protocols() if not request.quick or protocol.problem.n_var <= 4
    ]


def _cells(request: Request) -> list[Cell]:
    return [
        protocol.cell(name, request.seeds(_seed_count(protocol, name)))
        for protocol in _protocols(request)
        for name in request.selected_algorithms(ALGORITHMS)
    ]


def _rank_table(table: pd.DataFrame) -> pd.DataFrame:
    """Friedman ranks for each suite, computed from our means and from the published means.

    The ranks in the paper's Table I are not those of its published means, so both are shown.
    """
    suites = {protocol.label: protocol.suite for protocol in li_protocols()}
    records = []
    for metric, rows in table.groupby("metric", sort=False):
        for suite, part in (*rows.groupby(rows.problem.map(suites), sort=False), ("All", rows)):
            means = part.pivot(
                index="problem", columns="algorithm", values=["mean", "published"]
            ).dropna()
            ours, theirs = (statistics.friedman(means[kind])[0] for kind in ("mean", "published"))
            for name, our_rank, their_rank in zip(means["mean"].columns, ours, theirs, strict=True):
                printed = TABLE_I[metric][ALGORITHMS.index(name)] if suite == "All" else np.nan
                records.append((metric, suite, name, our_rank, their_rank, printed))
    return pd.DataFrame(
        records, columns=["metric", "suite", "algorithm", "ours", "of published means", "Table I"]
    )


def _epsilon_study(findings: Findings, request: Request) -> None:
    """Checks how many of IDMPM3T4_e's three fronts CoMMEA keeps at each ε, and draws them."""
    problem, epsilons = problems.get("IDMPM3T4_e"), (0, 0.3, 0.6)
    subsets = problem.pareto_subsets(4000)
    # Subsets that lie on the same front have the same level: their mean objective, rounded.
    levels = np.array([float(problem.evaluate(s.mean(0)).mean()) - 0.1 for s in subsets]).round(2)

    def fronts_kept(run: Result) -> list[bool]:
        tree = KDTree(run.x[run.mask])
        is_found = np.array([tree.query(subset)[0].min() < 0.02 for subset in subsets])
        return [is_found[levels == level].any() for level in np.unique(levels)]

    pairs = [(problem, CoMMEA(pop_size=300, epsilon=e)) for e in epsilons]
    results = sweep.run_all(pairs, 15_000, list(range(request.seeds(30))))
    kept = np.array([[fronts_kept(run) for run in result] for result in results])
    table = pd.DataFrame(kept.mean(1), columns=["global", "second", "third"])
    findings.tables["epsilon"] = table.assign(epsilon=epsilons)
    for i, expected, claim in (
        (0, [1, 0, 0], "the global front alone"),
        (2, [1, 1, 1], "all three fronts"),
    ):
        share = (kept[i] == expected).all(1).mean()
        findings.add_verdict(
            f"IDMPM3T4_e: ε = {epsilons[i]} keeps {claim}", f"in {share:.0%} of runs", share > 0.5
        )
    figure, axes = canvas.panels(6, columns=3, size=(4, 3.6))
    for i, result in enumerate(results):
        run = median_run(result)
        spaces.draw_points(
            axes[i], [(run.x, canvas.colour(0), False)], problem.variables, np.concatenate(subsets)
        ).set_title(f"ε = {epsilons[i]}")
        spaces.draw_points(axes[3 + i], [(run.f, canvas.colour(0), False)], problem.objectives)
    request.add_figure(figure, "epsilon.png")


def _draw_archives(request: Request) -> None:
    """Draws CoMMEA's convergence archive (CA) and diversity archive (DA) at five generations."""
    run = minimize(
        "IDMPM2T4_e", CoMMEA(epsilon=0.6), evaluations=10_000, history="populations", every=1
    )
    history, generations = run.history, (2, 8, 16, 26, -1)
    figure, axes = canvas.panels(10, columns=5, size=(2.7, 2.7))
    for i, (key, label) in enumerate((("convergence_x", "CA"), ("x", "DA"))):
        for ax, generation in zip(axes[5 * i :], generations, strict=False):
            spaces.draw_points(
                ax,
                [(history[key][generation], canvas.colour(i), False)],
                ["x1", "x2"],
                run.problem.pareto_set(700),
            )
            ax.set(
                title=f"{label}, {history['evaluations'][generation]:,} evaluations",
                xlim=(-1.05, 1.05),
                ylim=(-1.05, 1.05),
            )
    request.add_figure(figure, "archives.png")


def run(request: Request) -> Findings:
    """Runs the paper's comparison and its study of ε, and checks its claims."""
    report = request.study(_cells(request), ["igdx", "igd"], "CoMMEA", "li2023")
    table = compare_with_published(report, "li2023")
    findings = Findings({"comparison": table, "ranks": _rank_table(table)}, notes=report.failures)
    if request.quick:
        findings.notes.append("The polygons with more than four variables are left out.")
    without_polygons = table[(table.metric == "igdx") & ~table.problem.str.contains("polygon")]
    for name, rows in without_polygons.groupby("algorithm", sort=False):
        if name == "CoMMEA":
            passes = (rows.ratio <= 1.15) | rows.close
            findings.add_measurement(
                "CoMMEA: IGDX at most 1.15 times the published", describe_agreement(rows, passes)
            )
        measure_agreement(findings, name, rows)
    if report.algorithms == list(ALGORITHMS):
        order = report.ranks("igdx").sort_values()
        ours = ", ".join(f"{name} {rank:.2f}" for name, rank in order.items())
        findings.add_verdict(
            "CoMMEA comes first in Friedman rank for IGDX", ours, order.index[0] == "CoMMEA"
        )
        request.add_figure(plot.ranks(order), "ranks.png")
    _epsilon_study(findings, request)
    _draw_archives(request)
    return findings
