"""Makes docs/leaderboard.md from the stored baselines."""

from pathlib import Path

import pandas as pd

from jaxmmo.experiments import baselines, statistics, tables
from jaxmmo.experiments.baselines import suites
from jaxmmo.experiments.baselines.comparison import Comparison
from jaxmmo.experiments.tables import Entry
from jaxmmo.metrics.scores import TITLES

_HEAD = """# Leaderboard

Friedman mean ranks of the built-in algorithms, from the [shipped baselines](baselines.md). Lower is
better. Nemenyi's test at 5% does not tell apart ranks that are within the critical difference.
[Concepts](concepts.md#metrics) defines the metrics, such as IGDX, the inverted generational
distance in decision space.
ε is how much worse a local Pareto subset may be and still be kept. It is chosen for each problem,
which helps the algorithms that have it: see [the values of ε](baselines.md#the-values-of-epsilon).
`python benchmarks/baselines.py --seeds 0` writes this page.
"""


def _table(suite: str, runs: pd.DataFrame) -> tables.Table:
    """The algorithms of one suite, in the order of their mean rank on its first metric."""
    comparison = Comparison(suite, runs, {}, Path())
    ranks, main_metric = (
        [comparison.ranks(metric) for metric in comparison.metrics],
        comparison.metrics[0],
    )
    summary, n_problems = comparison.summary(main_metric), runs.problem.nunique()
    titles = [TITLES.get(metric, metric) for metric in comparison.metrics]
    rows = [[Entry(text) for text in ("Algorithm", *titles, f"Best mean {titles[0]} on", "Seeds")]]
    for name in ranks[0].sort_values(kind="stable").index:
        cells = summary[summary.algorithm == name]
        rank_entries = [Entry(f"{rank[name]:.2f}", rank[name] == rank.min()) for rank in ranks]
        rows.append(
            [Entry(name), *rank_entries, Entry(str(cells.best.sum())), Entry(str(cells.runs.min()))]
        )
    difference = statistics.critical_difference(len(ranks[0]), n_problems)
    note = (
        f"{n_problems} problems; {suites.DESCRIPTIONS[suite]}. {suites.epsilon_note(suite)} "
        f"Critical difference: {difference:.1f}."
    )
    return tables.Table(suite, note, rows)


def markdown() -> str:
    """The whole page, with a table for each suite that has baselines."""
    runs_by_suite = {suite: baselines.runs(suite) for suite in suites.DESCRIPTIONS}
    parts = [
        tables.markdown(_table(suite, runs)) for suite, runs in runs_by_suite.items() if len(runs)
    ]
    return "\n".join([_HEAD, *parts])
