"""Atlas and NSGA-II on COCO's bbob-biobj suite in 10 variables, scored by COCO's own logger.

python benchmarks/bbob_biobj.py [--per-variable 1000 10000] [--algorithm Atlas NSGA-II]

It needs coco-experiment. A run's score is the share of 26 targets, from 1 to 1e-5, that the
hypervolume of all its evaluated points reaches. Each of the 55 functions has instances 1 to 5, and
each run has its own seed. Atlas was tuned on the functions with even numbers.
"""

import argparse
import contextlib
import re
import tempfile
from pathlib import Path
from typing import Any

import cocoex
import numpy as np
from common import report

import jaxmmo as mmo

N_VAR, TARGETS = 10, np.logspace(0, -5, 26)
FUNCTIONS, INSTANCES = range(1, 56), range(1, 6)


def hypervolume_gap(algorithm: mmo.Algorithm, function: int, instance: int, budget: int) -> float:
    """The logger's last indicator value: how far the hypervolume is below the best known."""
    cocoex.log_level("error")
    suite = cocoex.Suite("bbob-biobj", f"instances: {instance}", f"dimensions: {N_VAR}")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        observer = cocoex.Observer("bbob-biobj", "result_folder: run log_nondominated: none")
        coco = suite.get_problem(function - 1, observer)
        problem = mmo.Problem.black_box(
            lambda x: np.array([coco(row) for row in x]), [-5] * N_VAR, 5, n_obj=2, batch=True
        )
        mmo.minimize(problem, algorithm, evaluations=budget, seed=100 * function + instance)
        coco.free()
        (record,) = Path().glob("exdata/run/*/*_hyp.dat")
        return float(re.split(r"\s+", record.read_text().splitlines()[-1])[1])


def share_of_targets(gaps: np.ndarray) -> float:
    return float((np.asarray(gaps)[..., None] <= TARGETS).mean())


def row(name: str, budget: int) -> dict[str, Any]:
    algorithm = mmo.algorithms.get(name)
    gaps = np.array(
        [[hypervolume_gap(algorithm, f, i, budget) for i in INSTANCES] for f in FUNCTIONS]
    )
    return {
        "algorithm": name,
        "evaluations": budget,
        "all": share_of_targets(gaps),
        "development half": share_of_targets(gaps[1::2]),
        "reported half": share_of_targets(gaps[::2]),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--per-variable", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--algorithm", nargs="+", default=["Atlas", "NSGA-II"])
    options = parser.parse_args()
    rows = [row(name, N_VAR * n) for n in options.per_variable for name in options.algorithm]
    report("bbob_biobj", {"Share of the targets that are reached": rows})
