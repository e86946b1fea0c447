"""The leaderboard page, from the shipped baselines."""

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
ε is how much worse a local Pareto subset may be and still be kept. It is chosen for each problem,
which helps the algorithms that have it: see [the values of ε](baselines.md#the-values-of-epsilon).
`python benchmarks/baselines.py --seeds 0` writes this page.
"""


def _table(suite: str, runs: pd.DataFrame) -> tables.Table:
    board = Comparison(suite, runs, "", Path())
    ranks, first = [board.ranks(metric) for metric in board.metrics], board.metrics[0]
    summary, count = board.summary(first), runs.problem.nunique()
    titles = [TITLES.get(metric, metric) for metric in board.metrics]
    rows = [[Entry(text) for text in ("Algorithm", *titles, f"Best mean {titles[0]} on", "Seeds")]]
    for name in ranks[0].sort_values(kind="stable").index:
        own = summary[summary.algorithm == name]
        places = [Entry(f"{rank[name]:.2f}", rank[name] == rank.min()) for rank in ranks]
        rows.append([Entry(name), *places, Entry(str(own.best.sum())), Entry(str(own.runs.min()))])
    difference = statistics.critical_difference(len(ranks[0]), count)
    note = (
        f"{count} problems; {suites.PROTOCOLS[suite]}. {suites.epsilon_note(suite)} "
        f"Critical difference: {difference:.1f}."
    )
    return tables.Table(suite, note, rows)


def markdown() -> str:
    held = {suite: baselines.runs(suite) for suite in suites.PROTOCOLS}
    parts = [tables.markdown(_table(suite, runs)) for suite, runs in held.items() if len(runs)]
    return "\n".join([_HEAD, *parts])
