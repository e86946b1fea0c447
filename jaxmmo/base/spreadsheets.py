"""Reads text tables as spreadsheets save them, in any usual encoding, delimiter and decimal mark.

`read_lines` and `read` do the whole job. The other functions are its steps, for callers whose
tables have another layout. Wherever a function takes a `path` with the data, it is for error
messages.
"""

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

_DIGIT_SEPARATORS = "[ '\u2019\u00a0\u202f\u2009]"
"""The spaces and apostrophes that may separate thousands."""
_NUMBER_PATTERNS = {
    mark: re.compile(
        r"[+-]?"
        # Plain digits, or digits in groups of three, or no digits before the decimal mark.
        rf"(\d+|[1-9]\d{{0,2}}((\{other}|{_DIGIT_SEPARATORS})\d{{3}})+|(?=\{mark}\d))"
        rf"(\{mark}\d*)?"  # The fraction.
        r"([eE][+-]?\d+)?"  # The exponent.
    )
    for mark, other in (".,", ",.")
}
"""For each decimal mark, the pattern of a number. The other mark may separate thousands."""
_BLANK = re.compile(
    r"|nan|na|n/a|none|<?null>?|\\n|-+|[\u2013\u2014]|#[a-z/0]+[!?]?", re.IGNORECASE
)
"""The ways in which programs write a missing value, including spreadsheet errors such as #N/A."""
_NUMBER_WORDS = {"true": 1.0, "false": 0.0, "inf": math.inf, "+inf": math.inf, "-inf": -math.inf}


def decode(raw: bytes, path: Path) -> str:
    """Decodes a file as UTF-8, UTF-16 or UTF-32, or failing that as Windows-1252 with a warning."""
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook, not text: save it as CSV")
    encodings = ["utf-8-sig", "cp1252"]
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif raw[:400].count(0) > len(raw[:400]) // 4:
        # UTF-16 with no byte order mark. The positions of its zero bytes give the byte order.
        encodings = ["utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            # Valid two-byte characters show that the file is damaged UTF-8, and not Windows-1252.
            if encoding == "utf-8-sig" and re.search(rb"[\xc2\xc3][\x80-\xbf]", raw):
                raise InputError(f"{path}, line {line}: a stray byte in UTF-8 text") from None
            continue
        if encoding == "cp1252":
            warnings.warn(f"{path} is not UTF-8, so it is read as Windows-1252", stacklevel=2)
        return unicodedata.normalize("NFC", text.replace("\0", ""))
    raise InputError(f"{path}, line {line}: this is not UTF-8, UTF-16 or Windows-1252 text")


def _normalized(name: str) -> str:
    """A heading in lower case, without quotes, and with each run of separators as one space."""
    name = unicodedata.normalize("NFC", name).strip(" \t\u00a0\"'\ufeff")
    return re.sub(r"[\s_-]+", " ", name).casefold()


def find_columns(name: str, headings: Sequence[str]) -> list[int]:
    """The indices of the headings that match a name.

    Exact matches are preferred. Next are those that differ only in letter case and separators, and
    last those that also end in a unit, such as "mass (kg)" for "mass".
    """
    if name in headings:
        return [i for i, heading in enumerate(headings) if heading == name]
    # jaxmmo adds "_" to the name of a column of its own if the user has taken that name. Such names
    # match only exactly, so that the two columns are never confused.
    if name.endswith("_"):
        return []
    normalized, wanted = list(map(_normalized, headings)), _normalized(name)
    same = [i for i, text in enumerate(normalized) if text == wanted and headings[i][-1:] != "_"]
    with_unit = re.compile(re.escape(wanted) + r" ?(\(.*\)|\[\D.*\])")
    return same or [i for i, heading in enumerate(normalized) if with_unit.fullmatch(heading)]


def _find_header(lines: list[str], needed: Sequence[str], path: Path) -> tuple[int, str, list[str]]:
    """Finds the first line that has all the needed names, among the first 200.

    Returns:
        The line's number, counting from 1, its delimiter, and its cells.
    """
    # For the error message: the missing names, the number and the cells of the best line so far.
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
            if not (missing := [name for name in needed if not find_columns(name, cells)]):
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
    """Yields the line number and the cells of each row after the first `start` lines.

    Each row is padded to the width of the header. Empty rows and repeats of the header are skipped.
    """
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True, strict=True)
    line, width = start, len(header)
    named_width = max(i for i, name in enumerate(header) if name) + 1
    try:
        for cells in reader:
            first_line, line = line + 1, start + reader.line_num
            cells = [cell.strip(" \t\u00a0\ufeff\x1a") for cell in cells]
            if not any(cells) or cells[:named_width] == header[:named_width]:
                continue
            if any(cells[width:]):
                raise InputError(
                    f"{path}, line {first_line}: more cells than the header has; "
                    f"is a {delimiter!r} not in quotes?"
                )
            yield first_line, (cells + [""] * width)[:width]
    except csv.Error as error:
        raise InputError(f"{path}, line {line + 1}: {error}; check its quotation marks") from None


def _with_ascii_sign(cell: str) -> str:
    """Replaces a Unicode minus sign, and removes an apostrophe that marks the cell as text."""
    return cell.removeprefix("'").replace("\u2212", "-")


def decimal_mark(cells: Iterator[tuple[int, str]], delimiter: str, path: Path | str) -> str:
    """Infers a table's decimal mark, "." or ",", from pairs of a line number and a cell.

    A number such as 1,250 fits both marks, and is refused unless another number decides. 1.250 is
    treated likewise only if the delimiter is a semicolon. A table that uses both marks is refused.
    """
    # For each mark, the line and the text of the first cell that fits only that mark.
    evidence: dict[str, tuple[int, str]] = {}
    unclear = None
    for line, cell in cells:
        if "." in cell or "," in cell:
            fits = [
                mark
                for mark, pattern in _NUMBER_PATTERNS.items()
                if pattern.fullmatch(_with_ascii_sign(cell))
            ]
            if len(fits) == 1:
                evidence.setdefault(fits[0], (line, cell))
            elif fits and ("," in cell or delimiter == ";"):
                unclear = unclear or (line, cell)
    if len(evidence) == 2:
        (line, one), (other_line, other) = sorted(evidence.values())
        raise InputError(
            f"{path}, line {other_line}: {other!r} has another decimal mark than {one!r} in line "
            f"{line}. Save all the numbers with the same one."
        )
    if unclear and not evidence:
        raise InputError(
            f"{path}, line {unclear[0]}: the mark in {unclear[1]!r} could be for thousands or for "
            "decimals. Save the numbers with no thousands separator, or with more decimals."
        )
    return next(iter(evidence), ".")


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or holds a marker for a missing value such as "NA"."""
    return bool(_BLANK.fullmatch(cell))


def parse_cell(cell: str, mark: str) -> Any:
    """Parses a cell with this decimal mark, to a number, None for a blank, or else the text."""
    text = _with_ascii_sign(cell)
    if _NUMBER_PATTERNS[mark].fullmatch(text):
        digits = re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", ".")
        return int(digits) if digits.lstrip("+-").isdigit() and len(digits) < 16 else float(digits)
    return None if is_blank(text) else _NUMBER_WORDS.get(text.casefold(), cell)


def read_lines(path: Path) -> list[str]:
    """Reads and decodes a text file. The lines keep their endings, as the `csv` module requires."""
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
    """Finds the header of a table, and parses the rows below it.

    Args:
        path: The file's path, for error messages.
        lines: The file's lines, from `read_lines`.
        needed: The names that the header must have. These columns hold numbers, apart from `texts`.
        texts: The needed columns whose cells are left as text.
        numbers: A pattern for the names of further columns of numbers, which may be absent.

    Returns:
        The values of each column that has a name, and the line number of each row.
    """
    start, delimiter, header = _find_header(lines, needed, path)
    optional = [name for name in header if name and re.fullmatch(numbers, name, re.IGNORECASE)]
    if duplicated := [name for name in (*needed, *optional) if len(find_columns(name, header)) > 1]:
        raise InputError(f"{path}, line {start}: two columns are named {duplicated[0]}")
    body = list(rows(lines, start, delimiter, header, path))
    text_columns = {find_columns(name, header)[0] for name in texts}
    numeric_columns = {
        find_columns(name, header)[0] for name in (*needed, *optional)
    } - text_columns
    mark = decimal_mark(
        ((line, cells[i]) for line, cells in body for i in numeric_columns), delimiter, path
    )
    columns = {
        name: [cells[i] if i in text_columns else parse_cell(cells[i], mark) for _, cells in body]
        for i, name in enumerate(header)
        if name
    }
    return columns, [line for line, _ in body]
