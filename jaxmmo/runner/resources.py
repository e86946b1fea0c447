"""The cores and memory that runs may use."""

import contextlib
import os
from pathlib import Path

import jax

from jaxmmo.base.checks import InputError


def cores() -> int:
    found = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return found or 1


def memory() -> int:
    """The bytes that one device offers. JAXMMO_MEMORY_GB overrides it."""
    if given := os.environ.get("JAXMMO_MEMORY_GB"):
        try:
            return int(float(given) * 1e9)
        except (ValueError, OverflowError):
            raise InputError(f"JAXMMO_MEMORY_GB must be a number; got {given!r}") from None
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return int(limit)
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=8 * 10**9)


def require(needed: int, pop_size: int) -> None:
    if needed > (available := memory()):
        raise InputError(
            f"one run with pop_size={pop_size} needs at least {needed / 1e9:.3g} GB, and "
            f"{available / 1e9:.3g} GB is available. Lower pop_size."
        )
