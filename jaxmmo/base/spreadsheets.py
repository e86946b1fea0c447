"""Text tables as spreadsheets save them: any usual encoding, delimiter and decimal mark."""

import codecs
import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxmmo.base.errors import InputError

_GAPS = "[ '\u2019\u00a0\u202f\u2009]"
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(\d+|[1-9]\d{{0,2}}((\{other}|{_GAPS})\d{{3}})+|(?=\{mark}\d))(\{mark}\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_NOTHING = re.compile(
    r"|nan|na|n/a|none|<?null>?|\\n|-+|[\u2013\u2014]|#[a-z/0]+[!?]?", re.IGNORECASE
)
_WORDS = {"true": 1.0, "false": 0.0, "inf": math.inf, "+inf": math.inf, "-inf": -math.inf}


def decode(raw: bytes, path: Path) -> str:
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook, not text: save it as CSV")
    encodings = ["utf-8-sig", "cp1252"]
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif raw[:400].count(0) > len(raw[:400]) // 4:
        encodings = ["utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            if encoding == "utf-8-sig" and re.search(rb"[\xc2\xc3][\x80-\xbf]", raw):
                raise InputError(f"{path}, line {line}: a stray byte in UTF-8 text") from None
            continue
        if encoding == "cp1252":
            warnings.warn(f"{path} is not UTF-8, so it is read as Windows-1252", stacklevel=2)
        return unicodedata.normalize("NFC", text.replace("\0", ""))
    raise InputError(f"{path}, line {line}: this is not UTF-8, UTF-16 or Windows-1252 text")


def _plain(name: str) -> str:
    name = unicodedata.normalize("NFC", name).strip(" \t\u00a0\"'\ufeff")
    return re.sub(r"[\s_-]+", " ", name).casefold()


def find(name: str, headings: Sequence[str]) -> list[int]:
    """The columns of that name: spelt exactly, or else in any case, or else with a unit after."""
    if name in headings:
        return [i for i, heading in enumerate(headings) if heading == name]
    if name.endswith("_"):  # One of our own columns, moved aside for the user's.
        return []
    plain, wanted = list(map(_plain, headings)), _plain(name)
    same = [i for i, heading in enumerate(plain) if heading == wanted and headings[i][-1:] != "_"]
    unit = re.compile(re.escape(wanted) + r" ?(\(.*\)|\[\D.*\])")
    return same or [i for i, heading in enumerate(plain) if unit.fullmatch(heading)]


def _header(lines: list[str], needed: Sequence[str], path: Path) -> tuple[int, str, list[str]]:
    """The first line that names all that is needed, with its delimiter and its cells."""
    closest: tuple[list[str], int, list[str]] = (list(needed), 1, [])
    for number, line in enumerate(lines[:200], 1):
        for delimiter in ",;\t|":
            try:
                cells = next(
                    csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True),
                    [],
                )
            except csv.Error:
                continue
            cells = [cell.strip() for cell in cells]
            if len(cells) < 2:
                continue
            if not (missing := [name for name in needed if not find(name, cells)]):
                return number, delimiter, cells
            if len(missing) < len(closest[0]) or not closest[2]:
                closest = missing, number, cells
    missing, number, cells = closest
    raise InputError(
        f"{path}, line {number}: expected a header with a column for each variable and objective, "
        f"and it lacks {', '.join(missing[:8])}; found {', '.join(cells[:12]) or 'no header'}"
    )


def rows(
    lines: list[str], start: int, delimiter: str, header: list[str], path: Path
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True, strict=True)
    line, width = start, len(header)
    named = max(i for i, name in enumerate(header) if name) + 1
    try:
        for cells in reader:
            first, line = line + 1, start + reader.line_num
            cells = [cell.strip(" \t\u00a0\ufeff\x1a") for cell in cells]
            if not any(cells) or cells[:named] == header[:named]:
                continue
            if any(cells[width:]):
                raise InputError(
                    f"{path}, line {first}: more cells than the header has; "
                    f"is a {delimiter!r} not in quotes?"
                )
            yield first, (cells + [""] * width)[:width]
    except csv.Error as error:
        raise InputError(f"{path}, line {line + 1}: {error}; check its quotation marks") from None


def _signed(cell: str) -> str:
    return cell.removeprefix("'").replace("\u2212", "-")


def decimal_mark(cells: Iterator[tuple[int, str]], delimiter: str, path: Path | str) -> str:
    """The one that every number fits. 1,250 fits both, and is refused if nothing else decides."""
    proof: dict[str, tuple[int, str]] = {}
    doubt = None
    for line, cell in cells:
        if "." in cell or "," in cell:
            fits = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(_signed(cell))]
            if len(fits) == 1:
                proof.setdefault(fits[0], (line, cell))
            elif fits and ("," in cell or delimiter == ";"):
                doubt = doubt or (line, cell)
    if len(proof) == 2:
        (line, one), (other_line, other) = sorted(proof.values())
        raise InputError(
            f"{path}, line {other_line}: {other!r} has another decimal mark than {one!r} in line "
            f"{line}. Save all the numbers with the same one."
        )
    if doubt and not proof:
        raise InputError(
            f"{path}, line {doubt[0]}: the mark in {doubt[1]!r} could be for thousands or for "
            "decimals. Save the numbers with no thousands separator, or with more decimals."
        )
    return next(iter(proof), ".")


def is_blank(cell: str) -> bool:
    return bool(_NOTHING.fullmatch(cell))


def value(cell: str, mark: str) -> Any:
    """A number, None for a blank, or else the text."""
    text = _signed(cell)
    if _NUMBERS[mark].fullmatch(text):
        digits = re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", ".")
        return int(digits) if digits.lstrip("+-").isdigit() and len(digits) < 16 else float(digits)
    return None if is_blank(text) else _WORDS.get(text.casefold(), cell)


def read_lines(path: Path) -> list[str]:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    return io.StringIO(decode(path.read_bytes(), path), newline="").readlines()


def read(
    path: Path,
    lines: list[str],
    needed: Sequence[str],
    texts: Collection[str] = (),
    numbers: str = "",
) -> tuple[dict[str, list[Any]], list[int]]:
    """Each named column, and each row's line.

    Args:
        needed: The columns by which the header is found. They hold numbers, apart from `texts`.
        numbers: A pattern for the names of further columns of numbers, which need not be there.
    """
    start, delimiter, header = _header(lines, needed, path)
    optional = [name for name in header if name and re.fullmatch(numbers, name, re.IGNORECASE)]
    if twice := [name for name in (*needed, *optional) if len(find(name, header)) > 1]:
        raise InputError(f"{path}, line {start}: two columns are named {twice[0]}")
    body = list(rows(lines, start, delimiter, header, path))
    left = {find(name, header)[0] for name in texts}
    numeric = {find(name, header)[0] for name in (*needed, *optional)} - left
    mark = decimal_mark(
        ((line, cells[i]) for line, cells in body for i in numeric), delimiter, path
    )
    columns = {
        name: [cells[i] if i in left else value(cells[i], mark) for _, cells in body]
        for i, name in enumerate(header)
        if name
    }
    return columns, [line for line, _ in body]
