"""The tables of a comparison with the baselines: what they say, and how LaTeX sets them."""

import re
from pathlib import Path

import pandas as pd
import pytest

from jaxmmo.experiments import baselines
from jaxmmo.experiments.baselines.comparison import Comparison


@pytest.fixture(scope="module")
def compared():
    stored = baselines.runs("MMF").query("problem in ['MMF1', 'MMF14']")
    mine = stored.query("algorithm == 'Atlas' and seed < 3").assign(algorithm="Mine")
    return Comparison("MMF", pd.concat([stored, mine]), {"Mine": "this study"}, Path())


def test_the_heading_and_a_last_row_give_the_numbers_of_runs(compared):
    lines = compared.markdown().splitlines()
    assert lines[0] == "## IGDX, 3 to 30 runs" and "## 1/PSP, 3 to 30 runs" in lines
    assert re.fullmatch(r"\| Runs \| 30 \|.* 5 \|.* 3 \|", lines[8])


def test_hypervolumes_that_differ_print_differently(compared):
    table, summary = compared._table("hypervolume"), compared.summary("hypervolume")
    for row, (_, own) in zip(table.rows[1:3], summary.groupby("problem", sort=False), strict=True):
        assert len({entry.text.split()[0] for entry in row[1:]}) == own["mean"].nunique()
    assert "reference point is 1.1" in table.note


def test_the_summary_names_the_source_and_the_reference_point(compared):
    summary = compared._summaries()
    sources = summary.groupby("source").algorithm.unique()
    assert list(sources["this study"]) == ["Mine"] and "Atlas" in sources["stored baseline"]
    points = summary.query("metric == 'hypervolume' and problem == 'MMF1'").reference_point
    assert [float(v) for v in points.iloc[0][1:-1].split(",")] == pytest.approx([1.1, 1.1], 0.02)


def test_latex_splits_a_wide_table_and_repeats_the_users_column(compared):
    headers = [line for line in compared.latex().splitlines() if line.startswith("Problem &")]
    columns = [line.removesuffix(r" \\").split(" & ") for line in headers]
    assert all(3 <= len(names) <= 7 and names[-1] == "Mine" for names in columns)
    assert sum(len(names) - 2 for names in columns) == 5 * (len(compared.algorithms) - 1)
