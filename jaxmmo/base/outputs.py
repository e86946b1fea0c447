"""Protects the results of a long run from being lost to an output file that cannot be written.

The paths are checked before the work starts. If one file still fails afterwards, the others are
written anyway.
"""

import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxmmo.base.errors import InputError
from jaxmmo.base.files import PathLike, user_path

Writers = Mapping[Path, Callable[[Path], Any]]
"""For each output file, the function that writes it."""


def check_folder(folder: PathLike, shown: PathLike | None = None) -> Path:
    """Creates a folder, checks that a file can be written in it, and returns its path.

    Error messages name `shown`, if it is given, in place of the folder.
    """
    target, shown = user_path(folder), shown or folder
    if blocking := [part for part in (target, *target.parents) if os.path.isfile(part)]:
        raise InputError(f"cannot write {shown}: {blocking[0]} is a file, not a folder")
    try:
        target.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=target, buffering=0) as test_file:
            test_file.write(b"\0")
    except OSError as error:
        raise InputError(f"cannot write {shown}: {error.strerror}") from None
    return target


def check(named: Mapping[str, PathLike | None], inputs: Iterable[PathLike] = ()) -> None:
    """Raises `InputError` if an output cannot be written, or would overwrite an output or input.

    Args:
        named: The path of each output, by the option that names it. A path of None is skipped.
        inputs: The files that the work reads.
    """
    paths = {option: path for option, path in named.items() if path is not None}
    option_by_path = {os.path.realpath(user_path(path)): "the input" for path in inputs}
    for option, path in paths.items():
        target = os.path.realpath(user_path(path))
        if os.path.exists(user_path(path)) and not os.path.isfile(target):
            continue  # A device or a pipe needs no check, and a folder is refused below.
        if (other := option_by_path.setdefault(target, option)) != option:
            raise InputError(f"{other} and {option} are both {path}: one would overwrite the other")
        check_folder(Path(target).parent, path)
    for path in paths.values():
        try:
            if user_path(path).is_dir():
                raise InputError(f"{path} is a folder: give a file name")
            if user_path(path).exists() and not os.access(user_path(path), os.W_OK):
                raise InputError(f"cannot write {path}: the file is read-only")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_each(writers: Writers) -> dict[Path, str]:
    """Calls every writer, even if some fail, and returns an error message for each failure."""
    failures = {}
    for path, write in writers.items():
        try:
            write(path)
        except Exception as error:
            failures[path] = f"cannot write {path}: {getattr(error, 'strerror', None) or error}"
    return failures
