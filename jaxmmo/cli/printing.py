"""The output that the commands share. Results go to stdout, and all other messages to stderr."""

import json
import math
import sys
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import typer

from jaxmmo.base import outputs

if TYPE_CHECKING:
    from jaxmmo.experiments.scoreboard import Scoreboard


def _json_compatible(value: Any) -> Any:
    """Replaces NumPy's values by Python's, and NaN and infinities by None, at any depth."""
    if isinstance(value, np.ndarray | np.generic):
        return _json_compatible(value.tolist())
    if isinstance(value, dict):
        return {key: _json_compatible(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_compatible(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    """Prints strict JSON. An object that JSON has no form for, such as a path, becomes a string."""
    print(json.dumps(_json_compatible(value), indent=1, default=str))


def _printable(value: object) -> str:
    return "".join(char if char.isprintable() else " " for char in str(value))


def print_columns(rows: Sequence[Sequence[object]]) -> None:
    """Prints a table with left-aligned columns. Unprintable characters become spaces."""
    cells = [[_printable(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print("  ".join(padded).rstrip())


def print_scoreboard(board: "Scoreboard", as_json: bool) -> None:
    """Prints the tables of a study or a comparison, as Markdown or as JSON."""
    if not as_json:
        print(board.markdown())
        return
    summary = {metric: board.summary(metric).to_dict("records") for metric in board.metrics}
    ranks = {metric: board.ranks(metric).to_dict() for metric in board.metrics}
    print_json(
        {"folder": board.folder, "summary": summary, "ranks": ranks, "failures": board.failures}
    )


def print_note(message: str) -> None:
    """Prints to stderr, so that stdout holds only the result."""
    print(message, file=sys.stderr)


def write_and_print(writers: outputs.Writers, print_result: Callable[[], object]) -> None:
    """Tries to write every file, prints the result in any case, and exits if a file failed."""
    failures = outputs.write_each(writers)
    if written := [str(path) for path in writers if path not in failures]:
        print_note(f"Wrote {', '.join(written)}")
    print_result()
    exit_on_errors(failures.values())


def exit_on_errors(messages: Collection[str]) -> None:
    """If there are any error messages, prints them and exits with status 2."""
    for message in messages:
        print_note(f"error: {message}")
    if messages:
        raise typer.Exit(2)
