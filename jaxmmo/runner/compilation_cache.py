"""JAX's cache of compiled programs, made to look after itself."""

import contextlib
import glob
import os
import re
import warnings
from pathlib import Path
from typing import Any

import jax

from jaxmmo.base import files

_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '([^']*)'"


def cache_compilations(folder: files.PathLike | None = None) -> None:
    """Keeps compiled programs on disk, so that later processes start sooner. Call it first.

    A damaged entry is replaced, and a folder that cannot be written is only read.

    Args:
        folder: By default JAX_COMPILATION_CACHE_DIR, or else `jaxmmo` in your cache folder.
    """
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    chosen = folder or jax.config.values["jax_compilation_cache_dir"] or Path(home, "jaxmmo")
    place = str(chosen) if "://" in str(chosen) else str(files.user_path(chosen))
    if "://" not in place:
        with contextlib.suppress(OSError):
            os.makedirs(place, exist_ok=True)
        if not (os.path.isdir(place) and os.access(place, os.R_OK | os.X_OK)):
            return
    jax.config.update("jax_compilation_cache_dir", place)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    show = warnings.showwarning

    # JAX only warns of a bad entry, and never writes over it.
    def mend(message: Any, *rest: Any, **more: Any) -> None:
        if not (trouble := re.match(_TROUBLE, str(message))):
            return show(message, *rest, **more)
        entries = (
            Path(place).glob(f"{glob.escape(trouble[2])}-*") if trouble[1] == "reading" else ()
        )
        with contextlib.suppress(OSError):
            for entry in entries:
                entry.unlink()

    warnings.showwarning = mend
    warnings.filterwarnings("always", _TROUBLE)
