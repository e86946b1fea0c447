"""The cores and memory that runs may use, and the sizes that are refused."""

import os
from pathlib import Path
from typing import Any

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import machine
from jaxmmo.base.errors import InputError
from jaxmmo.kernels import platform
from jaxmmo.problems import Problem

MOST_RUNS = 1_000_000
_USUAL = {"pop_size": 200, "n_var": 30, "n_obj": 3, "seeds": 30}
_USUAL_PARAMETER = 10


def short_of_maps() -> bool:
    """Linux limits a process's memory maps, and one compiled program can take thousands."""
    try:
        most = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > most // 2
    except (ValueError, OSError):
        return False


def memory() -> int:
    """The bytes that one device offers. JAXMMO_MEMORY_GB overrides it."""
    if given := os.environ.get("JAXMMO_MEMORY_GB"):
        try:
            return int(float(given) * 1e9)
        except (ValueError, OverflowError):
            raise InputError(f"JAXMMO_MEMORY_GB must be a number; got {given!r}") from None
    return int((platform.devices()[0].memory_stats() or {}).get("bytes_limit") or machine.memory())


def require(
    needed: int, available: int, problem: Problem, algorithm: Algorithm, **more: Any
) -> None:
    """Refuses what does not fit, and blames the size that is furthest above its usual value."""
    if needed <= available:
        return
    sizes = {name: value for name, value in vars(algorithm).items() if type(value) is int}
    sizes |= {"n_var": problem.n_var, "n_obj": problem.n_obj, **more}
    worst = max(sizes, key=lambda name: sizes[name] / _USUAL.get(name, _USUAL_PARAMETER))
    others = ", ".join(f"{name}={size}" for name, size in sizes.items() if name != worst)
    raise InputError(
        f"{worst}={sizes[worst]} needs at least {needed / 1e9:.3g} GB with {others}, and "
        f"{available / 1e9:.3g} GB is available. Lower {worst}."
    )


def check_sizes(problem: Problem, algorithm: Algorithm, answers: int = 1) -> None:
    """What is known to be hopeless before anything is built."""
    row = 4 * (len(problem.encoding.axes.lower) + problem.n_obj)
    hints = algorithm._hints(problem.n_obj)
    least = 2 * row * hints.stored_solutions + hints.table_bytes  # The old state and the new.
    require(least, memory(), problem, algorithm)
    if algorithm.pop_size > hints.max_pop_size:
        raise InputError(
            f"pop_size={algorithm.pop_size} is above the {hints.max_pop_size:,} that "
            f"{algorithm.title} takes: its work grows with the square of that. Lower pop_size."
        )
    require(
        answers * algorithm.pop_size * (row + 5),
        machine.memory(),
        problem,
        algorithm,
        seeds=answers,
    )


def host_memory() -> int:
    """The bytes for results. On a CPU the device's memory is the host's."""
    return min(machine.memory(), memory()) if platform.target() == "cpu" else machine.memory()


def require_history_fits(needed: int, every: int) -> None:
    """It is held twice over when it is put together, at the end or for a checkpoint."""
    if 2 * needed > (available := host_memory()):
        raise InputError(
            f"the history needs at least {2 * needed / 1e9:.3g} GB, and {available / 1e9:.3g} GB "
            f"is available. Raise every={every}, or keep a metric in place of the populations."
        )
