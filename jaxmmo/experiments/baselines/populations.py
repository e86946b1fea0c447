"""Reads a final population that another program saved as text, a workbook or a MATLAB file."""

import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmmo.base import spreadsheets
from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem

SUFFIXES = ".csv", ".tsv", ".txt", ".dat", ".mat", ".xlsx"


class Population(NamedTuple):
    """What one file holds: the variables, and if present the objectives and the number of
    evaluations that the run used."""

    x: np.ndarray
    f: np.ndarray | None = None
    evaluations: float | None = None


def problem_of(path: Path, names: Sequence[str]) -> str | None:
    """The problem that a file's path names, or None.

    It is the longest of `names` that is a whole word of the path. For A_MMF1_e_3.mat it is MMF1_e,
    and not MMF1.
    """
    patterns = (
        rf"(?<![a-z0-9]){re.escape(name)}(?![a-z0-9]|_(e|z|a|l\d)(?![a-z0-9]))" for name in names
    )
    matches = [
        n for n, pattern in zip(names, patterns, strict=True) if re.search(pattern, str(path), re.I)
    ]
    return max(matches, key=len, default=None)


def _split_columns(table: np.ndarray, problem: Problem, path: Path) -> Population:
    """Splits a matrix into variables and, if it has them, objectives.

    PlatEMO exports the variables, the objectives and then the constraints. For a problem without
    constraints, that last part is one column of zeros.
    """
    d, m, width = problem.n_var, problem.n_obj, table.shape[1]
    has_constraints = (
        width > d + m if problem.n_con else width == d + m + 1 and not table[:, -1].any()
    )
    if width not in (d, d + m) and not has_constraints:
        raise InputError(
            f"{path} has {width} columns, and {problem.name} needs its {d} variables: alone, "
            f"before its {m} objectives, or before those and its constraints"
        )
    return Population(table[:, :d], table[:, d : d + m] if width > d else None)


def _from_text(path: Path, problem: Problem) -> Population:
    """Reads delimited text: by column name if a line mentions x1, and otherwise by position."""
    lines = spreadsheets.read_lines(path)
    if not any(re.search(r"\bx1\b", line, re.I) for line in lines):
        return _from_rows(_text_rows(lines, path), problem, path)
    objectives = "|".join(map(re.escape, problem.objectives))
    columns, line_numbers = spreadsheets.read(path, lines, problem.variables, numbers=objectives)
    matches = [
        spreadsheets.find_columns(n, list(columns))
        for n in (*problem.variables, *problem.objectives)
    ]
    matches = matches if all(matches) else matches[: problem.n_var]
    cells = zip(*(list(columns.values())[match[0]] for match in matches), strict=True)
    return _split_columns(
        _as_array(list(zip(line_numbers, map(list, cells), strict=True)), path), problem, path
    )


Rows = list[tuple[int, list[Any]]]
"""Each row's line number, and its cells: numbers, text, or None for a blank or NaN."""


def _text_rows(lines: list[str], path: Path) -> Rows:
    """Splits lines into cells.

    The delimiter is inferred from the last lines, since a title at the top may contain any
    character.
    """
    last_lines = "".join([line for line in lines if re.search(r"\d", line)][-2:])
    delimiter = next((d for d in ";\t|," if d in last_lines), " ")
    lines = [f"{line.strip()}\n" for line in lines] if delimiter == " " else lines
    width = max((line.count(delimiter) + 1 for line in lines), default=1)
    body = list(spreadsheets.rows(lines, 0, delimiter, ["?"] * width, path))
    cells = ((n, cell) for n, row in body if not any(c[:2].isalpha() for c in row) for cell in row)
    decimal_mark = spreadsheets.decimal_mark(cells, delimiter, path)
    used_width = max((i + 1 for _, row in body for i, cell in enumerate(row) if cell), default=0)
    return [
        (line, [spreadsheets.parse_cell(cell, decimal_mark) for cell in row[:used_width]])
        for line, row in body
    ]


def _from_workbook(path: Path, problem: Problem) -> Population:
    from python_calamine import CalamineWorkbook

    try:
        sheet = CalamineWorkbook.from_path(str(path)).get_sheet_by_index(0).to_python()
    except Exception as error:
        raise InputError(f"{path} is damaged, or is not a workbook ({error})") from None
    texts = ([f"{c:.17g}" if isinstance(c, float) else str(c) for c in row] for row in sheet)
    rows = [(i, [spreadsheets.parse_cell(c, ".") for c in row]) for i, row in enumerate(texts, 1)]
    return _from_rows([row for row in rows if any(c is not None for c in row[1])], problem, path)


def _from_rows(rows: Rows, problem: Problem, path: Path) -> Population:
    """Reads the solutions, skipping titles, a header, and the index column that pandas writes."""
    header: list[Any] = []
    while rows and _is_heading(rows[0][1], header, problem):
        header, rows = rows[0][1], rows[1:]
    if _is_pandas_header(header) and header[0] == 0 and any(int in map(type, r) for _, r in rows):
        warnings.warn(
            f"{path} begins with 0, 1, ..., which is taken for pandas' header. If it is a "
            "solution, add a header above it.",
            stacklevel=2,
        )
    columns = zip(*(cells for _, cells in rows), strict=True)
    filled = [i for i, column in enumerate(columns) if any(cell is not None for cell in column)]
    is_indexed = header[:1] == [None] and filled[:1] == [0] and None not in header[1:2]
    kept = range(filled[0] + is_indexed, filled[-1] + 1) if filled else ()
    return _split_columns(
        _as_array([(n, [row[i] for i in kept]) for n, row in rows], path), problem, path
    )


def _is_pandas_header(cells: list[Any]) -> bool:
    """Whether the cells are `0,1,...`, which is the header that pandas gives to an array.

    A solution with those values would have been written with decimal points.
    """
    named = [cell for cell in cells if cell is not None]
    return len(named) > 1 and named == list(range(len(named))) and isinstance(named[1], int)


def _is_heading(cells: list[Any], above: list[Any], problem: Problem) -> bool:
    """Whether a row is a title or a header. `above` is the previous heading, if any.

    A heading either has text and no decimal number, or is pandas' `0,1,...` with no header above
    it. Any other row is taken as a solution, so that a fault in it is reported and not skipped.
    """
    kinds = set(map(type, cells))
    has_header = _is_pandas_header(above) or sum(isinstance(c, str) for c in above) >= problem.n_var
    return (str in kinds and float not in kinds) or (_is_pandas_header(cells) and not has_header)


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def _as_array(rows: Rows, path: Path) -> np.ndarray:
    if not rows:
        raise InputError(f"{path} holds no solutions")
    for line, cells in rows:
        if wrong := [cell for cell in cells if not _is_number(cell)]:
            found = "a blank or NaN" if wrong[0] is None else repr(wrong[0])
            raise InputError(f"{path}, line {line}: expected only numbers; found {found}")
    return np.array([cells for _, cells in rows], float)


def _matlab_records(value: Any) -> Iterator[dict[str, Any]]:
    """Yields the fields of each object or struct in a MATLAB array."""
    for one in np.ravel(value):
        if isinstance(getattr(one, "properties", None), dict):
            yield one.properties
        elif getattr(getattr(one, "dtype", None), "names", None):
            yield {name: one[name] for name in one.dtype.names}


def _load_matlab(path: Path) -> dict[str, Any]:
    import pandas

    try:
        # Importing mat-io turns this option on for the whole process, and pandas 2.2 then fails.
        with (
            warnings.catch_warnings(action="ignore"),
            pandas.option_context("future.infer_string", pandas.get_option("future.infer_string")),
        ):
            import matio

            return {k: v for k, v in matio.load_from_mat(str(path)).items() if k[:2] != "__"}
    except Exception as error:
        raise InputError(f"{path} is damaged, or is not a MATLAB file ({error})") from None


def _from_matlab(path: Path, problem: Problem) -> Population:
    """Reads PlatEMO's saved result, or else a file with one matrix of variables.

    PlatEMO's `result` has a row for each saved generation: the number of evaluations so far, and
    then the SOLUTION objects. The last row is used.
    """
    variables = _load_matlab(path)
    candidates, evaluations = list(variables.values()), None
    if "result" in variables:
        *before, population = np.ravel(variables["result"])[-2:]
        counts = [np.ravel(cell) for cell in before]
        is_count = counts and counts[0].size == 1 and counts[0].dtype.kind in "fiu"
        candidates, evaluations = [population], float(counts[0][0]) if is_count else None
    for value in candidates:
        if (records := list(_matlab_records(value))) and all("dec" in record for record in records):
            x, f = (
                np.vstack([record.get(key, []) for record in records]).astype(float)
                for key in ("dec", "obj")
            )
            if x.shape[1] != problem.n_var:
                raise InputError(
                    f"{path} has {x.shape[1]} variables, and {problem.name} has {problem.n_var}"
                )
            return Population(x, f if f.shape == (len(x), problem.n_obj) else None, evaluations)
    well_named = [
        v for k, v in variables.items() if k.lower() in ("popdec", "dec", "decs", "ps", "x")
    ]
    matrices = [
        v for v in well_named or candidates if np.ndim(v) == 2 and np.asarray(v).dtype.kind in "fiu"
    ]
    if len(matrices) != 1:
        raise InputError(
            f"{path} should hold PlatEMO's result, or one matrix of variables such as PopDec; "
            f"it has {', '.join(variables) or 'nothing'}"
        )
    return _split_columns(np.asarray(matrices[0], float), problem, path)._replace(
        evaluations=evaluations
    )


def read(path: Path, problem: Problem) -> Population:
    """Reads one file. A solution outside the bounds is refused, unless only by a rounding error."""
    readers = {".mat": _from_matlab, ".xlsx": _from_workbook}
    x, f, evaluations = readers.get(path.suffix.lower(), _from_text)(path, problem)
    tolerance = 1e-5 * (problem.upper - problem.lower)
    is_inside = (x >= problem.lower - tolerance) & (x <= problem.upper + tolerance)
    if not is_inside.all():
        row, column = np.argwhere(~is_inside)[0]
        raise InputError(
            f"{path}, solution {row + 1}: {problem.variables[column]} = {x[row, column]:g} is "
            f"outside {problem.name}'s box. Are these the variables, and not the objectives?"
        )
    return Population(np.clip(x, problem.lower, problem.upper), f, evaluations)
