"""Builds the table that compares algorithms, and formats it as Markdown or LaTeX.

Users' labels are escaped, so that neither format reads them as markup.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd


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


def _mean_and_std(mean: float, std: float) -> str:
    return f"{mean:.3e}" + ("" if np.isnan(std) else f" ({std:.1e})")


def build(
    title: str,
    note: str,
    summary: pd.DataFrame,
    algorithms: Sequence[str],
    ranks: pd.Series,
    quoted: pd.DataFrame | None,
) -> Table:
    """The table of one metric, with a row for each problem and a column for each algorithm.

    `summary` and `ranks` come from `Scoreboard`. `quoted` has published figures, which get columns
    of their own. The last two rows count each algorithm's marks and give its Friedman rank. A cell
    that has fewer runs than the others says how many it has.
    """
    max_runs = summary.runs.max()
    measured = {
        (r.problem, r.algorithm): Entry(
            f"{_mean_and_std(r.mean, r.std)} {r.mark}".strip()
            + f" [{r.runs} runs]" * int(r.runs < max_runs),
            r.best,
        )
        for r in summary.itertuples()
    }
    published = (
        {}
        if quoted is None
        else {
            (r.problem, r.algorithm): Entry(_mean_and_std(r.mean, r.std))
            for r in quoted.itertuples()
        }
    )
    published_names = list(dict.fromkeys(name for _, name in published))
    rows = [
        [
            Entry(text)
            for text in ("Problem", *algorithms, *(f"{a} (published)" for a in published_names))
        ]
    ]
    for problem in summary.problem.unique():
        row = [measured.get((problem, name), Entry("missing")) for name in algorithms]
        rows.append(
            [
                Entry(problem),
                *row,
                *(published.get((problem, a), Entry("")) for a in published_names),
            ]
        )
    marks = [list(summary.mark[summary.algorithm == name]) for name in algorithms]
    tallies = ["/".join(str(m.count(sign)) for sign in "+−≈") if any(m) else "" for m in marks]
    rank_entries = [
        Entry(f"{ranks[a]:.2f}", ranks[a] == ranks.min()) if a in ranks else Entry("")
        for a in algorithms
    ]
    blank = [Entry("")] * len(published_names)
    rows += [
        [Entry("+/−/≈"), *map(Entry, tallies), *blank],
        [Entry("Friedman rank"), *rank_entries, *blank],
    ]
    return Table(f"{title}, {max_runs} runs" if len(summary) else title, note, rows)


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


_LATEX_ESCAPES = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"},
    **{"−": "$-$", "≈": r"$\approx$", "≤": r"$\le$", "≥": r"$\ge$", "×": r"$\times$", "*": "{*}"},
    **{"ß": r"\ss{}", "µ": r"$\mu$", "λ": r"$\lambda$", "ο": "o", "ς": r"$\varsigma$", "–": "--"},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
"""The LaTeX command for each of Unicode's combining accents."""


def _latex_character(c: str) -> str:
    if c in _LATEX_ESCAPES or " " <= c <= "~":
        return _LATEX_ESCAPES.get(c, c)
    if "α" <= c <= "ω":
        return f"$\\{unicodedata.name(c).split()[-1].lower()}$"
    letter, *accent = list(unicodedata.normalize("NFD", c))
    if letter.isascii() and len(accent) == 1 and accent[0] in _ACCENTS:
        return f"\\{_ACCENTS[accent[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(c):04X}{{]}}"  # pdflatex stops at a character that it has no font for.


def latex_text(text: str) -> str:
    """Escapes text for LaTeX, and puts it on one line."""
    return "".join(map(_latex_character, " ".join(text.split())))


def latex(tables: Sequence[Table]) -> str:
    """A complete LaTeX document with these tables. A long table is split across pages."""

    def line(row: list[Entry]) -> str:
        cells = (rf"\textbf{{{latex_text(e.text)}}}" if e.bold else latex_text(e.text) for e in row)
        return " & ".join(cells) + r" \\"

    lines = [r"\documentclass{article}", r"\usepackage[landscape,margin=1cm]{geometry}"]
    lines += [r"\usepackage{graphicx}", r"\begin{document}"]
    for table in tables:
        header, *body = map(line, table.rows)
        lines.append(rf"\section*{{{latex_text(table.title)}}}")
        for start in range(0, len(body), 30):  # One page's worth.
            lines += [
                r"\noindent\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
                rf"\begin{{tabular}}{{{'l' * len(table.rows[0])}}}",
                *(r"\hline", header, r"\hline", *body[start : start + 30], r"\hline"),
                r"\end{tabular}}\par\medskip",
            ]
        lines.append(r"\noindent " + latex_text(table.note))
    return "\n".join([*lines, r"\end{document}", ""])
