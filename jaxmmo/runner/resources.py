"""The memory that runs may use, and the checks that refuse a run which cannot fit in it."""

from pathlib import Path

import jax

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import machine
from jaxmmo.base.errors import InputError
from jaxmmo.kernels import platform
from jaxmmo.kernels.memory import device_memory
from jaxmmo.problems import Problem, views

MAX_RUNS = 1_000_000
"""The most seeds in one call, and the most configurations in one sweep."""
_TYPICAL_SIZES = {"pop_size": 200, "n_var": 30, "n_obj": 3, "seeds": 30}
"""When memory is short, the error names the size that is the largest multiple of its entry here."""
_TYPICAL_OTHER_SIZE = 10
"""The typical value of any other integer parameter of an algorithm."""


def is_short_of_memory_maps() -> bool:
    """Whether the process has used half of the memory maps that Linux allows it.

    One compiled program can take thousands of them.
    """
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > limit // 2
    except (ValueError, OSError):
        return False


def require_memory(
    needed: int, available: int, problem: Problem, algorithm: Algorithm, **other_sizes: int
) -> None:
    """Raises if `needed` bytes do not fit, naming the size furthest above its typical value."""
    if needed <= available:
        return
    sizes = {name: value for name, value in vars(algorithm).items() if type(value) is int}
    sizes |= {"n_var": problem.n_var, "n_obj": problem.n_obj, **other_sizes}
    worst = max(sizes, key=lambda name: sizes[name] / _TYPICAL_SIZES.get(name, _TYPICAL_OTHER_SIZE))
    others = ", ".join(f"{name}={size}" for name, size in sizes.items() if name != worst)
    raise InputError(
        f"{worst}={sizes[worst]} needs at least {needed / 1e9:.3g} GB with {others}, and "
        f"{available / 1e9:.3g} GB is available. Lower {worst}."
    )


def require_run_fits(needed: int, problem: Problem, algorithm: Algorithm) -> None:
    """Raises if a compiled run needs too much memory, and names the cause.

    `problem` is from `views.for_compilation`.
    """
    if needed <= (available := device_memory()):
        return
    shortage = f"a run needs {needed / 1e9:.3g} GB, and {available / 1e9:.3g} GB is available"
    data_bytes = sum(leaf.nbytes for leaf in jax.tree.leaves(problem.data))
    if 2 * data_bytes > needed:
        raise InputError(f"data takes {data_bytes / 1e9:.3g} GB, so {shortage}. Give less data.")
    for fn in views.users_functions(problem):
        # This is an estimate, and XLA may need a few times more.
        if 4 * fn.bytes_of_call(algorithm.pop_size) > needed:
            raise InputError(f"{fn.what} takes so much memory that {shortage}. {fn.memory_advice}")
    require_memory(needed, available, problem, algorithm)


def check_sizes(problem: Problem, algorithm: Algorithm, answers: int = 1) -> None:
    """Refuses sizes that certainly cannot run, from lower bounds that need no compiling.

    `answers` is the number of runs whose answers the host has to keep.
    """
    solution_bytes = 4 * (len(problem.encoding.axes.lower) + problem.n_obj)
    hints = algorithm._hints(problem.n_obj)
    # A step holds both the old state and the new one.
    on_device = 2 * solution_bytes * hints.stored_solutions + hints.table_bytes
    require_memory(on_device, device_memory(), problem, algorithm)
    if algorithm.pop_size > hints.max_pop_size:
        raise InputError(
            f"pop_size={algorithm.pop_size} is above the {hints.max_pop_size:,} that "
            f"{algorithm.title} takes: its work grows with the square of that. Lower pop_size."
        )
    # A row of an answer also has four bytes for its violation and one for its mask.
    on_host = answers * algorithm.pop_size * (solution_bytes + 5)
    require_memory(on_host, machine.memory(), problem, algorithm, seeds=answers)


def _host_memory() -> int:
    """The bytes for results. On a CPU the device's memory is the host's, so its limit applies."""
    return (
        min(machine.memory(), device_memory()) if platform.target() == "cpu" else machine.memory()
    )


def require_history_fits(needed: int, every: int) -> None:
    """Raises unless a history of `needed` bytes fits twice, as it must while it is concatenated."""
    if 2 * needed > (available := _host_memory()):
        raise InputError(
            f"the history needs at least {2 * needed / 1e9:.3g} GB, and {available / 1e9:.3g} GB "
            f"is available. Raise every={every}, or keep a metric in place of the populations."
        )
