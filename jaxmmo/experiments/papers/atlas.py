"""Compares Atlas with the best published figure on each problem, and runs its ablation study.

Atlas was developed on about half of the problems of each paper, with seeds from 1000 up. The other
problems are held out.
"""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxmmo import emitters, metrics, problems
from jaxmmo.algorithms import Atlas
from jaxmmo.experiments import published
from jaxmmo.experiments.papers.findings import Findings, Request, geometric_mean
from jaxmmo.experiments.papers.protocols import Protocol, li_protocols, peng_protocols
from jaxmmo.experiments.papers.transformed import transformed
from jaxmmo.experiments.report import Report
from jaxmmo.experiments.store import Cell
from jaxmmo.runner.minimize import minimize

DEVELOPED_ON = {
    row.label for row in li_protocols()[::2] + [peng_protocols()[i] for i in (1, 2, 4, 6, 8)]
}
"""The problems used in development. SSUF1 is the same problem as MMF1, and SUF3 the same as MMF2,
so each is in the same half as its duplicate."""
ABLATED = ("MMF2", "MMF4", "MMF10", "IDMPM2T1", "IDMPM2T3_e")
"""The multimodal problems of the ablation study."""
ORDINARY = ("ZDT1", "DTLZ1", "MW1")
"""The problems of the ablation study that are not multimodal."""
ABLATIONS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "variation": {"variation": None},
    "weighted-sum ES": {"rugged_search": None},
    "local search": {"local_search": None},
    "subset filling": {"filling": None},
    "hill-valley test": {"filling": emitters.SubsetFilling(test=None)},
    "final evaluations": {"final": None},
    "adaptive share": {"scheduler": emitters.Scheduler(min_share=0.5, max_share=0.5)},
}
"""The arguments that leave out each part."""
TRANSFORMED = ("MMF1", "MMF4", "MMF11", "IDMPM3T1", "IDMPM3T2", "IDMPM3T4_e")
"""The problems that are also solved after a random transformation."""


def _against_best_published(report: Report, source: str) -> pd.DataFrame:
    """Our mean IGDX on each of a paper's problems, beside the lowest mean in that paper."""
    best_published = (
        published.table(source)
        .query("metric == 'igdx'")
        .sort_values("mean")
        .groupby("problem")
        .first()
    )
    ours = report.summary("igdx")[["problem", "runs", "mean", "std"]]
    ours = ours[ours.problem.isin(best_published.index)]
    best = best_published.loc[ours.problem]
    half = np.where(ours.problem.isin(DEVELOPED_ON), "development", "held out")
    table = ours.assign(
        paper=source, half=half, best=best["mean"].to_numpy(), by=best.algorithm.to_numpy()
    )
    return table.assign(ratio=table["mean"] / table.best)


def _cell(protocol: Protocol, request: Request) -> Cell:
    return protocol.cell("Atlas", request.seeds(30 if protocol.evaluations <= 15_000 else 11))


def _substudy(request: Request, name: str, cells: list[Cell], metric: str) -> Report:
    """A further study in a folder of its own. Its first cell's algorithm is the baseline."""
    own = dataclasses.replace(request, folder=request.folder / name)
    return own.study(cells, [metric], cells[0].column, "")


def _with_default_epsilon(
    request: Request, protocols: list[Protocol], table: pd.DataFrame
) -> pd.DataFrame:
    """The table of IGDX, with the default ε on the problems whose protocol has another."""
    default = Atlas().epsilon
    cells = [_cell(p._replace(epsilon=default), request) for p in protocols if p.epsilon != default]
    report = _substudy(request, "default-epsilon", cells, "igdx")
    means = report.summary("igdx").set_index("problem")["mean"]
    return table.assign(ratio=table.problem.map(means).fillna(table["mean"]) / table.best)


def _ablation_table(request: Request) -> pd.DataFrame:
    """The median score without each part, divided by that of the complete Atlas.

    The score is IGDX on the multimodal problems, which are held out, and one over the hypervolume
    on the ordinary ones. So a ratio above 1 always means that the part helps.
    """
    protocols = [protocol for protocol in li_protocols() if protocol.label in ABLATED]
    protocols += [Protocol("", problems.get(name), 200, 25_000, 0.1) for name in ORDINARY]
    seeds = request.seeds(11)
    cells = [
        protocol.cell("Atlas", seeds, part, **changes)
        for protocol in protocols
        for part, changes in ABLATIONS.items()
    ]
    for part, algorithm in (("nothing", Atlas()), ("surrogate", Atlas(surrogate=None))):
        cells.append(Cell("ZDT1 at 300", part, problems.get("ZDT1"), algorithm, 300, range(seeds)))
    report = _substudy(request, "ablation", cells, "hypervolume")
    volumes = report.runs.pivot_table("hypervolume", "algorithm", "problem", "median", sort=False)
    medians = 1 / volumes
    for name in ABLATED:
        for part in ABLATIONS:
            medians.loc[part, name] = np.median(report.result(name, part).scores("igdx")["igdx"])
    ratios = (medians / medians.loc["nothing"]).drop("nothing")
    return ratios.rename_axis(index="without", columns=None).reset_index()


def _transformed_table(request: Request) -> pd.DataFrame:
    """The mean IGDX on rotated, shifted and rescaled problems, in their original variables."""
    rows: list[dict[str, str | float]] = []
    for seed, protocol in enumerate(
        protocol for protocol in li_protocols() if protocol.label in TRANSFORMED
    ):
        problem, to_original = transformed(protocol.problem, seed)
        rows.append({"problem": protocol.label})
        for name in ("Atlas", "CoMMEA"):
            result = minimize(
                problem,
                protocol.algorithm(name),
                evaluations=protocol.evaluations,
                seeds=request.seeds(11),
            )
            igdx = metrics.igdx(to_original(result.x), protocol.problem.pareto_set(), result.mask)
            rows[-1][name] = float(igdx.mean())
    return pd.DataFrame(rows).eval("ratio = Atlas / CoMMEA")


def _wins_text(ratios: pd.Series) -> str:
    return f"on {(ratios < 1).sum()} of {len(ratios)}, geometric mean {geometric_mean(ratios):.2f}"


def run(request: Request) -> Findings:
    """Runs Atlas on the problems of both papers, and compares it with their best figures."""
    protocols = li_protocols() + peng_protocols()
    report = request.study([_cell(p, request) for p in protocols], ["igdx", "igd"], "Atlas", "")
    table = pd.concat(
        [_against_best_published(report, source) for source in ("li2023", "peng2020")]
    )
    findings = Findings(notes=list(report.failures))
    for name, rows in (*table.groupby("paper"), *table.groupby("half"), ("all", table)):
        findings.add_measurement(f"{name}: IGDX below the best published", _wins_text(rows.ratio))
    commea = published.table("li2023").query("metric == 'igd' and algorithm == 'CoMMEA'")
    igd = commea.merge(report.summary("igd"), on="problem", suffixes=("_theirs", ""))
    ratio = geometric_mean(igd["mean"] / igd.mean_theirs)
    findings.add_measurement(
        "li2023: IGD beside CoMMEA's published", f"{ratio:.2f} of it in geometric mean"
    )
    polygon_scores = report.result(peng_protocols()[-1].label, "Atlas").scores(["subsets", "igdx"])
    share_with_all, igdx = (polygon_scores["subsets"] == 4).mean(), polygon_scores["igdx"].mean()
    ours = f"all four in {share_with_all:.0%} of runs, IGDX {igdx:.2f}"
    findings.add_measurement("100-variable polygons: the subsets found", ours)
    defaults = _with_default_epsilon(request, protocols, table)
    findings.add_measurement(
        "all, with the default ε: IGDX below the best published", _wins_text(defaults.ratio)
    )
    findings.tables["igdx"] = table.assign(ratio_at_default_epsilon=defaults.ratio.to_numpy())
    findings.tables |= {"ablation": _ablation_table(request), "moved": _transformed_table(request)}
    ratio = geometric_mean(findings.tables["moved"].ratio)
    findings.add_measurement(
        "rotated, shifted and rescaled: IGDX beside CoMMEA's",
        f"{ratio:.2f} of it in geometric mean",
    )
    return findings
