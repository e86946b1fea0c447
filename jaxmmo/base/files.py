"""Stored files, which are written atomically, carry a version, and are read without pickle."""

import contextlib
import json
import os
import tempfile
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxmmo.base.errors import DamagedFile, InputError

PathLike = str | os.PathLike[str]
VERSIONS = {"result": 4, "checkpoint": 7, "study": 2, "sweep": 2, "scores": 1}
"""The current version of each stored format. docs/architecture.md describes the formats."""


def user_path(path: PathLike) -> Path:
    """Converts a path that the user gave to a `Path`, expanding `~` as a shell would."""
    return Path(os.path.expanduser(path))


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Writes a file atomically, so that a reader sees either the old file or the whole new one.

    It yields a temporary path to write to, which is renamed to `path` if the block raises no
    exception. A symbolic link is followed. A device or a pipe cannot be replaced, so the contents
    are copied into it. An `OSError` names `path`, and not the temporary file.
    """
    expanded = user_path(path)
    target = Path(os.path.realpath(expanded))
    if target.is_dir():
        raise InputError(f"{path} is a folder: give a file name")
    is_stream = expanded.exists() and not expanded.is_file()
    folder = Path(tempfile.gettempdir()) if is_stream else target.parent
    partial = folder / f".{uuid.uuid4().hex}.partial"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield partial
        if is_stream:
            expanded.write_bytes(partial.read_bytes())
        else:
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Writes text atomically, as UTF-8."""
    with atomic_write(path) as partial:
        partial.write_bytes(text.encode())


def write_json_lines(path: PathLike, entries: Mapping[str, Any]) -> None:
    """Writes one JSON object with a line for each entry, sorted by key so that diffs are small."""
    lines = (
        f"{json.dumps(k)}:{json.dumps(entries[k], separators=(',', ':'))}" for k in sorted(entries)
    )
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def format_header(kind: str) -> dict[str, Any]:
    """The header entries that give a file's format and version. `kind` is a key of `VERSIONS`."""
    return {"format": f"jaxmmo {kind}", "version": VERSIONS[kind]}


def check_format(path: PathLike, kind: str, header: Any) -> None:
    """Raises `InputError` unless a header has this format, in a version that we can read."""
    if not isinstance(header, dict) or header.get("format") != f"jaxmmo {kind}":
        raise InputError(f"{path} is not a jaxmmo {kind}")
    if not isinstance(header.get("version"), int) or header["version"] > VERSIONS[kind]:
        raise InputError(
            f"{path} has {kind} format {header.get('version')}, newer than the {VERSIONS[kind]} "
            "that this jaxmmo reads: upgrade jaxmmo"
        )


def write_arrays(
    path: PathLike, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Writes a NumPy .npz file atomically, with the header as JSON in an array named `header`."""
    text = np.frombuffer(json.dumps({**format_header(kind), **header}).encode(), np.uint8)
    with atomic_write(path) as partial, partial.open("wb") as file:
        np.savez(file, header=text, **arrays)


def read_arrays(path: PathLike, kind: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Reads the header and the arrays of a file from `write_arrays`, verifying its checksums.

    Raises:
        DamagedFile: If the file cannot be read completely.
        InputError: If it is missing, or has another format or a newer version.
    """
    if not (path := user_path(path)).is_file():
        raise InputError(f"there is no file {path}")
    try:
        with zipfile.ZipFile(path) as archive:
            if damaged := archive.testzip():
                raise ValueError(f"bad checksum in {damaged}")
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        header = json.loads(arrays.pop("header").tobytes())
    except (PermissionError, MemoryError):
        raise
    except Exception as error:  # A damaged file can raise many types of exception.
        raise DamagedFile(f"{path} is damaged, or is not a jaxmmo {kind} ({error})") from None
    check_format(path, kind, header)
    return header, arrays


def read_header(path: PathLike, kind: str) -> dict[str, Any]:
    """Reads only the header of a file from `write_arrays`. It raises as `read_arrays` does."""
    try:
        with np.load(user_path(path), allow_pickle=False) as stored:
            header = json.loads(stored["header"].tobytes())
    except Exception:
        return read_arrays(path, kind)[0]  # This says what is wrong with the file.
    check_format(path, kind, header)
    return header


def with_prefix(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    """The arrays whose names start with the prefix, with that prefix removed from their names."""
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}


def as_text(cell: Any) -> Any:
    """Puts an apostrophe before text that a spreadsheet program would run as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@")
    return "'" + cell if is_formula else cell


def write_csv(path: PathLike, frame: Any, **options: Any) -> None:
    """Writes a pandas DataFrame as CSV, escaping any text that looks like a formula."""
    safe = frame.rename(columns=as_text)
    safe = safe.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(as_text))
    write_text(path, safe.to_csv(index=False, lineterminator="\n", **options))
