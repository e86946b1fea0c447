"""Builds the table that compares algorithms, and formats it as Markdown.

Users' labels are escaped, so that they are not read as markup. `latex_tables.py` does the same for
LaTeX.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

_MIN_DIGITS, _MAX_DIGITS = 4, 8
"""The significant digits of a mean. A row has more than the least if two would print alike."""


class Entry(NamedTuple):
    """The text at one position of a table."""

    text: str
    bold: bool = False


class Table(NamedTuple):
    """A table that is ready to format. `note` is printed under it."""

    title: str
    note: str
    rows: list[list[Entry]]
    """The rows, of which the first is the header."""
    footer_rows: int = 0
    """How many of the last rows summarise the others."""
    repeated_columns: tuple[int, ...] = (0,)
    """The columns that every part has, if the table must be split."""


def _mean_and_std(mean: float, std: float, digits: int = _MIN_DIGITS) -> str:
    return f"{mean:.{digits - 1}e}" + ("" if np.isnan(std) else f" ({std:.1e})")


def _digits_to_tell_apart(means: Iterable[float]) -> int:
    """The fewest significant digits with which means that differ are printed differently."""
    means = list(means)

    def distinct(digits: int) -> int:
        return len({f"{mean:.{digits - 1}e}" for mean in means})

    return next(
        n for n in range(_MIN_DIGITS, _MAX_DIGITS + 1) if distinct(n) == distinct(_MAX_DIGITS)
    )


def _measured_entries(summary: pd.DataFrame) -> dict[tuple[str, str], Entry]:
    """The entry for each problem and algorithm. One with fewer runs than its column says so."""
    digits = summary.groupby("problem")["mean"].agg(_digits_to_tell_apart)
    most_runs = summary.groupby("algorithm").runs.max()
    return {
        (r.problem, r.algorithm): Entry(
            f"{_mean_and_std(r.mean, r.std, int(digits[r.problem]))} {r.mark}".strip()
            + f" [{_runs(r.runs)}]" * int(r.runs < most_runs[r.algorithm]),
            r.best,
        )
        for r in summary.itertuples()
    }


def _runs(count: int) -> str:
    return "1 run" if count == 1 else f"{count} runs"


def build(
    title: str,
    note: str,
    summary: pd.DataFrame,
    algorithms: Sequence[str],
    baseline: str,
    ranks: pd.Series,
    quoted: pd.DataFrame | None,
) -> Table:
    """The table of one metric, with a row for each problem and a column for each algorithm.

    `summary` and `ranks` come from `Scoreboard`. `quoted` has published figures, which get columns
    of their own. The last rows count each algorithm's marks and give its Friedman rank. If the
    algorithms have different numbers of runs, another row gives those.
    """
    measured = _measured_entries(summary)
    published = {
        (r.problem, r.algorithm): Entry(_mean_and_std(r.mean, r.std))
        for r in (() if quoted is None else quoted.itertuples())
    }
    published_names = list(dict.fromkeys(name for _, name in published))
    header = "Problem", *algorithms, *(f"{name} (published)" for name in published_names)
    rows = [list(map(Entry, header))]
    for problem in summary.problem.unique():
        row = [measured.get((problem, name), Entry("missing")) for name in algorithms]
        quotes = [published.get((problem, name), Entry("")) for name in published_names]
        rows.append([Entry(problem), *row, *quotes])
    marks = [list(summary.mark[summary.algorithm == name]) for name in algorithms]
    footer = {
        "+/−/≈": [Entry("/".join(str(m.count(sign)) for sign in "+−≈") * any(m)) for m in marks],
        "Friedman rank": [
            Entry(f"{ranks[a]:.2f}", ranks[a] == ranks.min()) if a in ranks else Entry("")
            for a in algorithms
        ],
    }
    runs = summary.groupby("algorithm").runs.max()
    if runs.nunique() > 1:
        footer["Runs"] = [Entry(str(runs.get(name, ""))) for name in algorithms]
    blank = [Entry("")] * len(published_names)
    rows += [[Entry(label), *entries, *blank] for label, entries in footer.items()]
    if len(summary):
        least, most = summary.runs.min(), summary.runs.max()
        title += f", {least} to {most} runs" if least < most else f", {_runs(most)}"
    repeated = (0, 1 + algorithms.index(baseline)) if baseline in algorithms else (0,)
    return Table(title, note, rows, len(footer), repeated)


def markdown_text(text: str) -> str:
    """Escapes text for Markdown, and puts it on one line."""
    plain = " ".join(text.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word is not markup, and most problem names have one.
    return re.sub(r"[\\`*|$~]|\](?=[(\[:])|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", plain)


def markdown(table: Table) -> str:
    """The table as a section of Markdown."""

    def line(row: list[Entry]) -> str:
        cells = (f"**{markdown_text(e.text)}**" if e.bold else markdown_text(e.text) for e in row)
        return f"| {' | '.join(cells)} |"

    header, *body = map(line, table.rows)
    rule = "|---" * len(table.rows[0]) + "|"
    return "\n".join(
        [
            f"## {markdown_text(table.title)}",
            "",
            header,
            rule,
            *body,
            "",
            markdown_text(table.note),
            "",
        ]
    )
