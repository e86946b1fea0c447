"""Figures quoted from the papers' tables, to print beside ours.

Each CSV file has a row for each metric and problem, and a column for each algorithm. An entry is a
mean, or a mean and a standard deviation with a space between them.
"""

from importlib import resources

import pandas as pd

from jaxmmo.base import checks

SOURCES = {
    "li2023": "Li et al. 2023, supplement, Tables S-I to S-VIII",
    "peng2020": "Peng & Ishibuchi 2020, Tables II and III",
}
"""Where the figures come from, by the name of their file."""


def table(name: str) -> pd.DataFrame:
    """One paper's figures, with the columns metric, problem, algorithm, mean and std."""
    path = resources.files(__name__) / f"{checks.choice('published table', name, SOURCES)}.csv"
    with path.open() as file:
        rows = pd.read_csv(file, dtype=str).melt(["metric", "problem"], var_name="algorithm")
    parts = rows.pop("value").str.split()
    return rows.assign(mean=parts.str[0].astype(float), std=parts.str[1].astype(float))
