"""The folder of compiled programs on disk: where it is, how large it may be, and damaged entries.

It holds the entries of JAX's own cache, and the files of `stored_programs.py`.
"""

import contextlib
import glob
import os
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxmmo.base import checks, files

_CACHE_WARNING = r"Error (reading|writing) persistent compilation cache entry for '([^']*)'"
"""JAX's warning about an entry of the cache. The groups are the action and the program's name."""
PROGRAMS_SUFFIX = ".programs"
_OWN_FILES, _JAX_FILES = f"*{PROGRAMS_SUFFIX}", "jit_*-cache"


class _Cache(NamedTuple):
    """The folder in use.

    Attributes:
        folder: Where it is.
        limit: Its size limit, in bytes.
        is_shared: Whether someone else gave JAX this folder. JAX's entries there may then belong to
            other programs, so they are neither counted nor deleted.
    """

    folder: Path
    limit: float
    is_shared: bool


_cache: _Cache | None = None


def cache_compilations(folder: files.PathLike | None = None, *, gigabytes: float = 1) -> None:
    """Keeps compiled programs on disk, so that later processes start sooner.

    Call it before anything is compiled. It changes JAX's configuration for the rest of the process,
    which is why the example calls it in a new one.

    A damaged entry is replaced. A folder that cannot be written is only read, and if it cannot be
    read either, nothing is cached. The entries are machine code, so use a folder that you trust.

    Args:
        folder: Where to keep them. The default is JAX_COMPILATION_CACHE_DIR if that is set, or else
            `jaxmmo` in your cache folder (XDG_CACHE_HOME or `~/.cache`).
        gigabytes: The size limit. Beyond it, the entries that were used longest ago are deleted. In
            a folder that JAX had been given already, JAX's own entries do not count, and are kept.

    Returns:
        None.

    Examples:
        >>> import os, subprocess, sys
        >>> script = "import jaxmmo as mmo; mmo.cache_compilations('compiled')"
        >>> subprocess.run([sys.executable, "-c", script]).returncode
        0
        >>> os.path.isdir("compiled")
        True
    """
    global _cache
    limit = 1e9 * checks.number("gigabytes", gigabytes, 0)
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    configured = jax.config.values["jax_compilation_cache_dir"]
    chosen = folder or configured or Path(home, "jaxmmo")
    is_url = "://" in str(chosen)
    location = str(chosen if is_url else files.user_path(chosen).absolute())
    if not is_url:
        with contextlib.suppress(OSError):
            os.makedirs(location, exist_ok=True)
        if not (os.path.isdir(location) and os.access(location, os.R_OK | os.X_OK)):
            return
    jax.config.update("jax_compilation_cache_dir", location)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    _intercept_cache_warnings(Path(location))
    _cache = None if is_url else _Cache(Path(location), limit, _is_shared(location, configured))
    enforce_size_limit()


def _is_shared(location: str, jax_folder_before: str | None) -> bool:
    """Whether JAX had this folder already, other than from an earlier `cache_compilations`."""
    if _cache and _cache.folder == Path(location):
        return _cache.is_shared
    if not jax_folder_before:
        return False
    return files.user_path(jax_folder_before).resolve() == Path(location).resolve()


def folder() -> Path | None:
    """The local folder that `cache_compilations` chose, if it has been called."""
    is_enabled = jax.config.values["jax_enable_compilation_cache"]
    return _cache.folder if _cache and is_enabled else None


def enforce_size_limit() -> None:
    """Deletes the entries that were used longest ago, until the rest are within the limit."""
    if _cache is None:
        return
    entries, patterns = [], (_OWN_FILES,) if _cache.is_shared else (_OWN_FILES, _JAX_FILES)
    for path in (path for pattern in patterns for path in _cache.folder.glob(pattern)):
        with contextlib.suppress(OSError):  # Another process may be deleting entries too.
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > _cache.limit:
            with contextlib.suppress(OSError):
                path.unlink()


def _intercept_cache_warnings(folder: Path) -> None:
    """Hides JAX's warnings about its cache, and deletes the entries of a program it cannot read.

    JAX only warns of a damaged entry, and never writes over it.
    """
    show_other_warning = warnings.showwarning

    def show_warning(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        if not (match := re.match(_CACHE_WARNING, str(message))):
            return show_other_warning(message, *args, **kwargs)
        action, program = match.groups()
        if action == "reading":
            with contextlib.suppress(OSError):
                for entry in folder.glob(f"{glob.escape(program)}-*"):
                    entry.unlink()

    warnings.showwarning = show_warning
    warnings.filterwarnings("always", _CACHE_WARNING)
