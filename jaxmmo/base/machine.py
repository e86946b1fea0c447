"""The cores and the memory that this process may use, within any container or batch job."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """The folders of our control group and of those above it, in cgroup v1 and v2.

    A limit on any of them applies. A container sees its own group as the root, so the folders
    below that may not exist.
    """
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_CGROUPS / controllers / group for group in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """The numbers in these files. There are none if a file is missing or sets no limit."""
    try:
        found = [int(word) for name in names for word in (group / name).read_text().split()]
    except (OSError, ValueError):  # Version 2 writes "max" for no limit.
        return []
    return found if all(number > 0 for number in found) else []


@functools.cache
def _core_quota() -> float:
    quotas = [
        _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for group in _groups("cpu")
    ]
    return min((math.ceil(pair[0] / pair[1]) for pair in quotas if pair), default=math.inf)


def cores() -> int:
    """The cores that we may be scheduled on, or fewer if a quota allows less time than theirs."""
    if hasattr(os, "sched_getaffinity"):
        allowed = len(os.sched_getaffinity(0))
    else:
        import psutil

        affinity = getattr(psutil.Process(), "cpu_affinity", None)  # macOS has none.
        allowed = len(affinity()) if affinity else os.cpu_count() or 1
    return int(min(allowed, _core_quota()))


@functools.cache
def memory() -> int:
    """The machine's memory in bytes, or our control group's limit if that is less."""
    import psutil

    limits = [
        limit
        for group in _groups("memory")
        for limit in _numbers(group, "memory.max") or _numbers(group, "memory.limit_in_bytes")
    ]
    return min([psutil.virtual_memory().total, *limits])
