"""Outputs are checked before the work, and one that fails after it does not stop the others."""

import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxmmo.base.errors import InputError
from jaxmmo.base.files import PathLike, user_path

Writers = Mapping[Path, Callable[[Path], Any]]


def check_folder(folder: PathLike, shown: PathLike | None = None) -> Path:
    """Makes the folder, and proves that it takes files. `shown` is the path that the user gave."""
    place, shown = user_path(folder), shown or folder
    if blocking := [part for part in (place, *place.parents) if os.path.isfile(part)]:
        raise InputError(f"cannot write {shown}: {blocking[0]} is a file, not a folder")
    try:
        place.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=place, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        raise InputError(f"cannot write {shown}: {error.strerror}") from None
    return place


def check(named: Mapping[str, PathLike | None], inputs: Iterable[PathLike] = ()) -> None:
    """Each file can be written, and is neither another of them nor an input."""
    given = {option: path for option, path in named.items() if path is not None}
    taken = {os.path.realpath(user_path(path)): "the input" for path in inputs}
    for option, path in given.items():
        place = os.path.realpath(user_path(path))
        if os.path.exists(user_path(path)) and not os.path.isfile(place):
            continue  # A device or a pipe, or else a folder, which is caught below.
        if (other := taken.setdefault(place, option)) != option:
            raise InputError(f"{other} and {option} are both {path}: one would overwrite the other")
        check_folder(Path(place).parent, path)
    for path in given.values():
        try:
            if user_path(path).is_dir():
                raise InputError(f"{path} is a folder: give a file name")
            if user_path(path).exists() and not os.access(user_path(path), os.W_OK):
                raise InputError(f"cannot write {path}: the file is read-only")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_each(writers: Writers) -> dict[Path, str]:
    """Tries them all. Returns a message for each that failed."""
    failures = {}
    for path, write in writers.items():
        try:
            write(path)
        except Exception as error:
            failures[path] = f"cannot write {path}: {getattr(error, 'strerror', None) or error}"
    return failures
