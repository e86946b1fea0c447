"""jaxmmo beside pygmo, pymoo and EvoMO, on the same problem, population and budget.

Every side gets every core: a peer as one process on each, and jaxmmo through its own threads.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
from common import RESULTS, cores, report
from sides import WORKS
from stages import stage_shares

import jaxmmo as mmo
from jaxmmo.plot import canvas

Side = tuple[str, str, str, int]
"""The library, algorithm, work and number of seeds. Slow peers run fewer: the rate is the same."""

PATIENCE = 45
"""Seconds for a side to compile and make its first run, after which it is left out."""
SIDES: list[Side] = [
    *(("jaxmmo", name, "ZDT1", 32) for name in ("MOEA/D", "MOEA/D-DCWV", "NSGA-II")),
    ("pygmo", "moead", "ZDT1", 32),
    ("jaxmmo", "MOEA/D-MM", "SYM-PART", 32),
    ("jaxmmo", "Atlas", "MMF1", 32),
    ("pygmo", "moead_gen", "ZDT1", 8),
    ("pygmo", "nsga2", "ZDT1", 4),
    *(("pymoo", name, "ZDT1", 2) for name in ("ParallelMOEAD", "MOEAD", "NSGA2")),
    *(
        ("evomo", name + mode, "ZDT1", 4)
        for name in ("MOEAD_DCWV", "TensorMOEAD")
        for mode in ("", " compiled")
    ),
    ("jaxmmo", "CoMMEA", "MMF1", 32),
    *(("evomo", "CoMMEA" + mode, "MMF1", 8) for mode in ("", " compiled")),
    *(("jaxmmo", name, "MMDMP-identical", 32) for name in ("K-grid MOEA/D", "MOEA/D")),
    ("jaxmmo", "MOEA/D", "ZDT1", 1),
    ("pygmo", "moead", "ZDT1", 1),
]
SLOW = "pymoo MOEAD", "evomo MOEAD", "evomo Tensor", "evomo CoMMEA compiled", "pygmo moead_gen"
PAIRS = [  # Ours, and the start of the rivals' names. The fastest counts.
    ("jaxmmo MOEA/D, ZDT1", ("pygmo moead, ZDT1",)),
    ("jaxmmo MOEA/D-MM, SYM-PART", ("pygmo moead, ZDT1",)),
    ("jaxmmo NSGA-II, ZDT1", ("pygmo nsga2",)),
    ("jaxmmo CoMMEA, MMF1", ("evomo CoMMEA",)),
    ("jaxmmo Atlas, MMF1", ("pygmo moead, ZDT1",)),
    ("jaxmmo MOEA/D, ZDT1", ("pymoo ParallelMOEAD", "pymoo MOEAD")),
    ("jaxmmo NSGA-II, ZDT1", ("pymoo NSGA2",)),
    ("jaxmmo MOEA/D-DCWV, ZDT1", ("evomo MOEAD_DCWV",)),
    ("jaxmmo K-grid MOEA/D, MMDMP-identical", ("jaxmmo MOEA/D, MMDMP-identical",)),
    ("one seed: jaxmmo MOEA/D, ZDT1", ("one seed: pygmo moead",)),
]


def measure(side: Side, peer_python: str) -> dict[str, Any] | None:
    library, name, work, seeds = side
    ours, began, children = library == "jaxmmo", time.time(), []
    shares = np.array_split(np.arange(seeds), 1 if ours else min(len(cores()), seeds))
    single = {} if ours else dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    for core, share in zip(cores(), shares, strict=False):
        pin = (
            ["taskset", "-c", str(core)]
            if (seeds == 1 or not ours) and shutil.which("taskset")
            else []
        )
        line = [
            sys.executable if ours else peer_python,
            Path(__file__).with_name("sides.py"),
            *side[:3],
            *map(str, share),
        ]
        pipes: dict[str, Any] = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        children.append(
            subprocess.Popen([*pin, *line], env=os.environ | single, text=True, **pipes)
        )
    patience = threading.Timer(PATIENCE, lambda: [child.kill() for child in children])
    patience.start()
    warm = ["ready\n" in child.stdout for child in children]
    patience.cancel()
    for child, alive in zip(children, warm, strict=True):
        if alive:
            child.stdin.write("go\n")
            child.stdin.flush()
    said = [child.stdout.read() for child in children]
    if any([child.wait() for child in children]):  # noqa: C419
        print(f"{library} {name} did not run, and is left out", file=sys.stderr)
        return None
    parts = [json.loads(text.splitlines()[-1]) for text in said]
    problem, answers = mmo.problems.get(work), [a for part in parts for a in part["answers"]]
    truth = problem.pareto_set(2000), problem.pareto_front(2000)
    return {
        "side": "one seed: " * (seeds == 1) + f"{library} {name}, {work}",
        "version": parts[0]["version"],
        "seeds": seeds,
        "evaluations/s": sum(part["rate"] for part in parts),
        "cold s": parts[0]["first"] - began,
        "peak MB": sum(part["megabytes"] for part in parts),
        "IGD": float(np.mean([mmo.metrics.igd(np.array(f), truth[1]) for _, f in answers[:8]])),
        "IGDX": float(np.mean([mmo.metrics.igdx(np.array(x), truth[0]) for x, _ in answers[:8]])),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peer-python", default=sys.executable, help="an interpreter with the peers"
    )
    parser.add_argument("--quick", action="store_true", help="leave out the slowest peers")
    options = parser.parse_args()
    sides = [s for s in SIDES if not (options.quick and " ".join(s[:2]).startswith(SLOW))]
    rows = [row for side in sides if (row := measure(side, options.peer_python))]
    rates, ratios = {row["side"]: row["evaluations/s"] for row in rows}, []
    for ours, rivals in PAIRS:
        if ours in rates and (found := [name for name in rates if name.startswith(rivals)]):
            rival = max(found, key=rates.__getitem__)
            ratios.append({"ours": ours, "against": rival, "ratio": rates[ours] / rates[rival]})
    works = (
        ("MOEA/D", "ZDT1"),
        ("NSGA-II", "ZDT1"),
        ("MOEA/D-MM", "SYM-PART"),
        ("CoMMEA", "MMF1"),
    )
    stages = [stage_shares(name, work, *WORKS[work]) for name, work in works]
    report("peers", {"Ratios": ratios, "Sides": rows, "Stages": stages})
    figure, (ax,) = canvas.panels(1, size=(8, 6))
    shades = [canvas.colour(0) if "jaxmmo" in name else "0.6" for name in rates]
    ax.bar_label(
        ax.barh(list(rates), list(rates.values()), color=shades),
        fmt="{:,.0f}",
        padding=3,
        fontsize=8,
    )
    ax.set(
        xscale="log", xlabel="evaluations per second, warm", xlim=(None, 4 * max(rates.values()))
    )
    ax.invert_yaxis()
    canvas.save_figure(figure, RESULTS / "peers.png")


if __name__ == "__main__":
    main()
