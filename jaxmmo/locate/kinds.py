"""Reads the kind of each place, and chooses the kinds that become the search's objectives."""

import collections
import difflib
import itertools
import re
import warnings
from collections.abc import Sequence

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.locate import columns
from jaxmmo.locate.columns import Options
from jaxmmo.locate.sources import Sheet

MAX_KINDS = 10


def _read_kinds(sheet: Sheet, source: Sequence[int]) -> list[str]:
    """Each row's kind, from the first of the `source` columns that it has filled.

    With several columns, "no" counts as empty, and "yes" gives the column's heading. OpenStreetMap
    writes shop=yes for a shop of no particular type.
    """

    def kind(row: list[str]) -> str:
        column = next((i for i in source if row[i] and (row[i] != "no" or len(source) == 1)), None)
        if column is None:
            return ""
        return sheet.header[column] if row[column] == "yes" and len(source) > 1 else row[column]

    return [" ".join(kind(row).split()) for row in sheet.rows]


def of_rows(sheet: Sheet, sheet_kind: str | None, options: Options) -> tuple[list[str], str]:
    """Each row's kind, and a description of where it came from.

    If `sheet_kind` is given, every row has that kind, unless the user named a column of this sheet
    with --kind.
    """
    groups = columns.kind_sources(sheet, options)

    def title(source: Sequence[int]) -> str:
        return " or ".join(repr(sheet.header[i]) for i in source)

    def with_several_kinds(group: list[list[int]]) -> list[list[int]]:
        distinct = {tuple(_read_kinds(sheet, source)): source for source in reversed(group)}
        return [source for cells, source in distinct.items() if len(set(cells) - {""}) > 1][::-1]

    useful = [group for group in map(with_several_kinds, groups) if group]
    if sheet_kind and not (options.kind and groups):
        unused = f" (--kind {title(useful[0][0])} would split it)" if useful else ""
        return [sheet_kind] * len(sheet.rows), f"all of the kind {sheet_kind!r}{unused}"
    if not groups:
        raise InputError(
            f"{sheet.where()}: expected a header with a column for the kind of place; found "
            f"{', '.join(sheet.header[:20])}. Name it with --kind, or give a file for each kind."
        )
    (source, *tied), *rest = useful or [groups[0][:1]]
    if tied:
        raise InputError(
            f"{sheet.where()}: two columns give the kind, {title(source)} and {title(tied[0])}. "
            "Choose one with --kind."
        )
    others = f" (not {title(rest[0][0])}, which --kind would choose)" if rest else ""
    return _read_kinds(sheet, source), f"the kind from {title(source)}{others}"


def _warn_of_similar_names(counts: collections.Counter[str]) -> None:
    """Warns of two kinds that differ only by a plural, punctuation or a likely typing error."""

    def stem(kind: str) -> str:
        return re.sub(r"(?<=\w\w)(ies|es|e|s|y)$", "", columns.normalise(kind).replace(" ", ""))

    for one, other in itertools.combinations(counts, 2):
        a, b = stem(one), stem(other)
        is_typo = not re.search(r"\d", a + b) and difflib.SequenceMatcher(None, a, b).ratio() > 0.9
        if a and (a == b or is_typo):
            warnings.warn(
                f"{one!r} ({counts[one]:,}) and {other!r} ({counts[other]:,}) count as two kinds. "
                "If they are one, spell them alike.",
                stacklevel=2,
            )


def choose(cells: Sequence[str], options: Options, source: str) -> list[str]:
    """The kinds to search with, in alphabetical order: those of --kinds, or else all in `cells`.

    Kinds that differ only in letter case are the same, and keep their first spelling. `source`
    names the files in error messages.
    """
    spelling = {kind.casefold(): kind for kind in reversed(cells)}
    counts = collections.Counter(spelling[kind.casefold()] for kind in cells)
    if options.kinds:
        asked = [
            k for given in options.kinds for k in ([given] if given in counts else given.split(","))
        ]
        names = [
            spelling.get(k.strip().casefold()) or checks.choice("kind", k, counts) for k in asked
        ]
        counts = collections.Counter({name: counts[name] for name in names})
    listed = ", ".join(f"{kind} ({count:,})" for kind, count in counts.most_common(20))
    if len(counts) > MAX_KINDS:
        raise InputError(
            f"{source} has {len(counts):,} kinds, past the limit of {MAX_KINDS}. Choose some, as "
            f"--kinds A,B. The commonest are {listed}."
        )
    if len(counts) < 2:
        raise InputError(
            f"{source} has {f'one kind of place, {listed}' if counts else 'no places'}; it needs "
            "two. Name another column with --kind, or give a file for each kind."
        )
    _warn_of_similar_names(counts)
    return sorted(counts, key=str.casefold)
