"""Finds the processor, and the cores and the memory that a container or a batch job allows."""

import contextlib
import functools
import math
import os
import platform
from collections.abc import Iterator
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
"""Where Linux shows the control groups (cgroups), which set the limits of containers and jobs."""
_OWN_CGROUPS = Path("/proc/self/cgroup")
"""The file that lists the control groups of this process."""


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of its ancestors, in cgroup v1 and v2.

    A limit on any of them applies. A container sees its own group as the root, so the folders below
    the root may not exist.
    """
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                innermost = Path(path.lstrip("/"))
                yield from (
                    _CGROUPS / controllers / group for group in (innermost, *innermost.parents)
                )


def _read_limits(group: Path, *names: str) -> list[int]:
    """The numbers in these files, or an empty list if a file is missing or sets no limit."""
    try:
        limits = [int(word) for name in names for word in (group / name).read_text().split()]
    except (OSError, ValueError):  # Version 2 writes "max" for no limit.
        return []
    return limits if all(number > 0 for number in limits) else []


@functools.cache
def _core_quota() -> float:
    """The tightest quota of CPU time, rounded up to whole cores, or infinity if there is none."""
    quotas = [
        _read_limits(group, "cpu.max")
        or _read_limits(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for group in _cgroup_folders("cpu")
    ]
    return min((math.ceil(pair[0] / pair[1]) for pair in quotas if pair), default=math.inf)


def cores() -> int:
    """The number of cores that this process may run on, or its CPU quota if that is less."""
    if hasattr(os, "sched_getaffinity"):
        allowed = len(os.sched_getaffinity(0))
    else:
        import psutil

        affinity = getattr(psutil.Process(), "cpu_affinity", None)  # It is missing on macOS.
        allowed = len(affinity()) if affinity else os.cpu_count() or 1
    return int(min(allowed, _core_quota()))


@functools.cache
def memory() -> int:
    """The machine's memory in bytes, or our control group's limit if that is less."""
    import psutil

    limits = [
        limit
        for group in _cgroup_folders("memory")
        for limit in _read_limits(group, "memory.max")
        or _read_limits(group, "memory.limit_in_bytes")
    ]
    return min([psutil.virtual_memory().total, *limits])


@functools.cache
def processor() -> str:
    """Describes the processor. Machines with one description can run each other's machine code.

    Only Linux lists the instruction sets, so elsewhere the machine's name stands in for them.
    """
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        if listed := {line for line in lines if line.startswith(("flags", "Features"))}:
            return "".join(sorted(listed))
    return f"{platform.machine()} {platform.node()}"
