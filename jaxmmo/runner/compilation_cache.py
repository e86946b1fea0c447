"""Turns on JAX's cache of compiled programs on disk, and removes entries that are damaged."""

import contextlib
import glob
import os
import re
import warnings
from pathlib import Path
from typing import Any

import jax

from jaxmmo.base import files

_CACHE_WARNING = r"Error (reading|writing) persistent compilation cache entry for '([^']*)'"
"""JAX's warning about an entry of the cache. The groups are the action and the program's name."""


def cache_compilations(folder: files.PathLike | None = None) -> None:
    """Keeps compiled programs on disk, so that later processes start sooner.

    Call it before anything is compiled. It changes JAX's configuration for the rest of the process,
    which is why the example calls it in a new one.

    A damaged entry is replaced. A folder that cannot be written is only read, and if it cannot be
    read either, nothing is cached.

    Args:
        folder: Where to keep them. The default is JAX_COMPILATION_CACHE_DIR if that is set, or else
            `jaxmmo` in your cache folder (XDG_CACHE_HOME or `~/.cache`).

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
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    chosen = folder or jax.config.values["jax_compilation_cache_dir"] or Path(home, "jaxmmo")
    is_url = "://" in str(chosen)
    location = str(chosen if is_url else files.user_path(chosen))
    if not is_url:
        with contextlib.suppress(OSError):
            os.makedirs(location, exist_ok=True)
        if not (os.path.isdir(location) and os.access(location, os.R_OK | os.X_OK)):
            return
    jax.config.update("jax_compilation_cache_dir", location)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    _intercept_cache_warnings(Path(location))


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
