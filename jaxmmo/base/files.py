"""Stored files: written atomically, versioned, and read without pickle."""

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
VERSIONS = {"result": 3, "checkpoint": 4, "study": 2, "sweep": 1}


def user_path(path: PathLike) -> Path:
    """A user's path, with ~ read as a shell would."""
    return Path(os.path.expanduser(path))


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path that becomes `path` once the block ends well. Readers see old or new.

    A link is followed, and a device or pipe is written into. An error names `path`.
    """
    given, place = user_path(path), Path(os.path.realpath(user_path(path)))
    if place.is_dir():
        raise InputError(f"{path} is a folder: give a file name")
    stream = given.exists() and not given.is_file()
    folder = Path(tempfile.gettempdir()) if stream else place.parent
    partial = folder / f".{uuid.uuid4().hex}.partial"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield partial
        if stream:
            given.write_bytes(partial.read_bytes())
        else:
            with partial.open("r+b") as file:
                os.fsync(file.fileno())
            partial.replace(place)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as partial:
        partial.write_bytes(text.encode())


def write_json_lines(path: PathLike, entries: Mapping[str, Any]) -> None:
    """A JSON object with one line for each entry, in sorted order, so that its diffs are small."""
    lines = (
        f"{json.dumps(k)}:{json.dumps(entries[k], separators=(',', ':'))}" for k in sorted(entries)
    )
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def stamp(kind: str) -> dict[str, Any]:
    return {"format": f"jaxmmo {kind}", "version": VERSIONS[kind]}


def check_stamp(path: PathLike, kind: str, header: Any) -> None:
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
    """A NumPy .npz whose `header` entry is JSON. The zip's checksums reveal damage."""
    text = np.frombuffer(json.dumps({**stamp(kind), **header}).encode(), np.uint8)
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, header=text, **arrays)


def read_arrays(path: PathLike, kind: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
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
    except Exception as error:  # Damage surfaces as any of a dozen types.
        raise DamagedFile(f"{path} is damaged, or is not a jaxmmo {kind} ({error})") from None
    check_stamp(path, kind, header)
    return header, arrays


def with_prefix(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}


def as_text(cell: Any) -> Any:
    """Keeps a spreadsheet from running a name as a formula."""
    risky = isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@")
    return "'" + cell if risky else cell


def write_csv(path: PathLike, frame: Any, **options: Any) -> None:
    """A pandas frame as CSV, with all its text kept as text."""
    safe = frame.rename(columns=as_text)
    safe = safe.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(as_text))
    write_text(path, safe.to_csv(index=False, lineterminator="\n", **options))
