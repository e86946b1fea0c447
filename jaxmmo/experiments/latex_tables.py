"""Formats tables as LaTeX, in parts that fit an upright page at a readable size."""

import itertools
import math
import unicodedata
from collections.abc import Iterator, Sequence

from jaxmmo.experiments.tables import Entry, Table

_PAGE_CHARACTERS = 135
"""About how many characters of a table fit across the page."""
_COLUMN_GAP = 2
"""The space between two columns, in characters."""
_PAGE_ROWS = 55
_LATEX_ESCAPES = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"},
    **{"−": "$-$", "≈": r"$\approx$", "≤": r"$\le$", "≥": r"$\ge$", "×": r"$\times$", "*": "{*}"},
    **{
        "ß": r"\ss{}",
        "µ": r"$\mu$",
        "λ": r"$\lambda$",
        "ο": "o",
        "ς": r"$\varsigma$",
        "–": "--",
        '"': "''",
    },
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


def _column_groups(table: Table) -> list[list[int]]:
    """The columns of each part of the table. The parts are as few, and as even, as they can be."""
    widths = [
        max(len(e.text) for e in column) + _COLUMN_GAP for column in zip(*table.rows, strict=True)
    ]
    others = [i for i in range(len(widths)) if i not in table.repeated_columns]
    room = _PAGE_CHARACTERS - sum(widths[i] for i in table.repeated_columns)
    groups: list[list[int]] = [[]]
    for count in range(1, len(others) + 1):
        edges = [math.ceil(k * len(others) / count) for k in range(count + 1)]
        groups = [others[start:end] for start, end in itertools.pairwise(edges)]
        if all(sum(widths[i] for i in group) <= room for group in groups):
            break
    return [sorted([*table.repeated_columns, *group]) for group in groups]


def _line(row: Sequence[Entry], columns: Sequence[int]) -> str:
    entries = (row[i] for i in columns)
    cells = (rf"\textbf{{{latex_text(e.text)}}}" if e.bold else latex_text(e.text) for e in entries)
    return " & ".join(cells) + r" \\"


def _tabulars(table: Table) -> Iterator[list[str]]:
    """The lines of each part of the table. The summary rows follow the last of the other rows."""
    end = len(table.rows) - table.footer_rows
    for columns in _column_groups(table):
        header, *lines = (_line(row, columns) for row in table.rows)
        body, footer = lines[: end - 1], lines[end - 1 :]
        for start in range(0, max(len(body), 1), _PAGE_ROWS):
            is_last = start + _PAGE_ROWS >= len(body)
            yield [
                rf"\begin{{tabular}}{{@{{}}{'l' * len(columns)}@{{}}}}",
                *(r"\toprule", header, r"\midrule", *body[start : start + _PAGE_ROWS]),
                *([r"\midrule", *footer] if is_last and footer else []),
                *(r"\bottomrule", r"\end{tabular}%"),
            ]


def document(tables: Sequence[Table]) -> str:
    """A complete LaTeX document, with a `table` environment for each part of each table."""
    lines = [
        r"\documentclass[a4paper]{article}",
        r"\usepackage[margin=1.5cm,includefoot]{geometry}",
        r"\usepackage{booktabs,graphicx}",
        r"\begin{document}",
    ]
    for table in tables:
        parts = list(_tabulars(table))
        for number, tabular in enumerate(parts, 1):
            which = f" (part {number} of {len(parts)})" * (len(parts) > 1)
            caption = f"{table.title}{which}." + f" {table.note}" * (number == 1)
            lines += [
                r"\begin{table}[!htbp]",
                r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                rf"\caption{{{latex_text(caption)}}}\smallskip",
                # Only a very long label makes a part too wide, and so scales it down.
                r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
                *tabular,
                "}",
                r"\end{table}",
            ]
            # LaTeX can hold back only a few dozen tables before it places them.
            lines += [r"\clearpage"] * (number % 20 == 0 or number == len(parts))
    return "\n".join([*lines, r"\end{document}", ""])
