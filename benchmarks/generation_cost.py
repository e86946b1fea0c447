"""What a generation costs on a GPU, counted from the compiled program. The rates are a model.

generation_cost.py               every table, for every algorithm: about half an hour
generation_cost.py CoMMEA ...    the counts of some algorithms, printed and not recorded
"""

import json
import subprocess
import sys
from typing import Any

import gpu_compiler as gpu
from common import distinct_algorithms, report

import jaxmmo as mmo

LAUNCH_SECONDS, READ_BACK_SECONDS, BYTES_PER_SECOND = 4e-6, 15e-6, 3e12
PROBLEM, EVALUATIONS, SEEDS_SEEN = mmo.problems.get("MMF1"), 10_000, 32
MANY_SEEDS = 100_000


def counts(name: str, seeds: int = MANY_SEEDS, seen: int = SEEDS_SEEN) -> dict[str, Any]:
    algorithm = mmo.algorithms.get(name)
    with gpu.labelled_loops():
        found, _ = gpu.planned(algorithm, PROBLEM, seeds, "H100")
    # A wider generation is counted over as many generations.
    fitted = algorithm.fitted(PROBLEM, gpu.BUDGET, 0)
    turns = gpu.turns_seen(fitted, PROBLEM, seen, EVALUATIONS * (1 if fitted is algorithm else 4))
    cost = gpu.generation_cost(found.advance.as_text(), turns)
    seconds = cost.launches * LAUNCH_SECONDS + cost.read_backs * READ_BACK_SECONDS
    evaluations = found.layout.width * found.generation_size
    return {
        "algorithm": name,
        "width": found.layout.width,
        "GB": found.peak_bytes / 1e9,
        "Triton kernels": found.advance.as_text().count('"kind":"__triton'),
        "evaluations": found.generation_size,
        "launches": cost.launches,
        "read-backs": cost.read_backs,
        "launches per million evaluations": 1e6 * cost.launches / evaluations,
        "kB per evaluation": cost.bytes / evaluations / 1e3,
        "modelled million/s": evaluations / (seconds + cost.bytes / BYTES_PER_SECOND) / 1e6,
    }


def guard(name: str) -> dict[str, Any]:
    """A quicker `counts`, for the tests."""
    return counts(name, 1024, 2)


def compile_seconds(name: str) -> dict[str, Any]:
    row: dict[str, Any] = {"algorithm": name}
    for device in ("H100", "T4"):
        for seeds in (1, 31, 1024):
            row[f"{device}, {seeds}"] = gpu.planned(
                mmo.algorithms.get(name), PROBLEM, seeds, device
            )[1]
    return row


def one_large_run(name: str) -> dict[str, Any]:
    row: dict[str, Any] = {"algorithm": name}
    for work in ("MMF1", "ZDT1"):
        large = mmo.algorithms.get(name, pop_size=100_000)
        row[f"{work}, GB"] = (
            gpu.planned(large, mmo.problems.get(work), 1, "H100")[0].peak_bytes / 1e9
        )
    return row


def alone(table: Any, name: str) -> dict[str, Any]:
    """In a process of its own, so that no row gains from another's traces."""
    return json.loads(subprocess.check_output([sys.executable, __file__, table.__name__, name]))


if __name__ == "__main__":
    first, *rest = sys.argv[1:] or [""]
    if first in ("counts", "guard", "compile_seconds", "one_large_run"):
        print(json.dumps(globals()[first](*rest)))
    elif first:
        print(*(alone(counts, name) for name in sys.argv[1:]), sep="\n")
    else:
        names = distinct_algorithms()
        tables = {
            "One generation on MMF1, compiled for an H100, at the width chosen for 16 GB": (
                counts,
                names,
            ),
            "CPU seconds to trace and compile, by GPU and seeds": (compile_seconds, names),
            "Memory of one run with N = 100,000": (one_large_run, ["NSGA-II", "MOEA/D"]),
        }
        constants = {
            "launch s": LAUNCH_SECONDS,
            "read-back s": READ_BACK_SECONDS,
            "bytes/s": BYTES_PER_SECOND,
        }
        rows = {title: [alone(table, n) for n in which] for title, (table, which) in tables.items()}
        report("generation_cost", {"The model's constants": [constants], **rows})
