"""The modelled rate of an H100 on work of real sizes. Nothing here runs on a GPU.

gpu_rates.py                     records every table, in about half an hour
gpu_rates.py real_sizes CoMMEA   prints the rows of one table for one algorithm
"""

import dataclasses
import json
import subprocess
import sys
import warnings
from typing import Any
from unittest import mock

import gpu_compiler as gpu
import numpy as np
from common import distinct_algorithms, report
from gpu_model import PRICES, Cost, Program

import jaxmmo as mmo
from jaxmmo.experiments.baselines import suites
from jaxmmo.kernels import platform
from jaxmmo.runner import joined
from jaxmmo.runner.arguments import make_job
from jaxmmo.runner.batch import Batch
from jaxmmo.runner.compiled.programs import Programs
from jaxmmo.runner.job import Job

PROBLEM, BUDGET, SEEDS = mmo.problems.get("MMF1"), 100_000, 31
"""The budget is the default of `minimize`, and papers use that many seeds."""
RUNS_COUNTED = 8
"""How many runs of a batch are carried out on the CPU, to count their loops and branches."""
SHORT_BUDGET = 10_000
"""The table of every algorithm counts loops over this many evaluations."""
TUNING_RUNS = 9800
"""With this budget, a tuning of two parameters tries just over 1,000 configurations."""
Work = list[tuple[Batch, Job]]
"""The batches that the runner is given, one after another."""
Row = dict[str, Any]


def seeds_of(algorithm: mmo.Algorithm, seeds: int, problem: mmo.Problem = PROBLEM) -> Work:
    job = make_job(problem, algorithm, BUDGET)
    return [(Batch(algorithm, problem, np.arange(seeds)).fitted(job.fitted_algorithm), job)]


def mmf_table(algorithm: mmo.Algorithm) -> Work:
    """The batches into which a study or a sweep joins the 22 MMF problems on a GPU."""
    problems, work = [protocol.problem for protocol in suites.protocols("MMF")], []
    submissions = [joined.Submission(*seeds_of(algorithm, SEEDS, each)[0]) for each in problems]
    record = mock.patch.object(joined, "execute_fitted", lambda b, job, _: work.append((b, job)))
    with record, platform.targeting("gpu"):
        joined.execute_joined(submissions)
    return work


def tuning_batch_sizes() -> tuple[list[int], int]:
    """The runs in each batch of a real, cheap tuning; and its number of configurations."""
    space = {"eta_c": mmo.Real(1, 100, log=True), "eta_m": mmo.Real(1, 100, log=True)}
    spy = mock.patch.object(joined, "execute_fitted", wraps=joined.execute_fitted)
    with spy as calls, warnings.catch_warnings(action="ignore"):
        tuned = mmo.tune(PROBLEM, mmo.MOEAD(pop_size=20), space, evaluations=400, runs=TUNING_RUNS)
    return [len(call.args[0]) for call in calls.call_args_list], len(tuned.trials)


def tuning(algorithm: mmo.Algorithm, sizes: list[int]) -> Work:
    """Batches of those sizes as a tuning makes them, with parameters of their own for each run."""
    return [
        (dataclasses.replace(batch, is_joined=True), dataclasses.replace(job, reuses_programs=True))
        for size in sizes
        for batch, job in seeds_of(algorithm, size)
    ]


def run_cost(programs: Programs, executions: dict[str, int]) -> np.ndarray:
    """The cost of one chunk of runs, from its start to its answers."""
    stages = programs.start, programs.advance, programs.finish
    return sum(np.array(Program(stage.as_text(), executions).cost()) for stage in stages)


def modelled(work: Work, executions: dict[str, int] | None = None) -> Row:
    """The model's figures for all the work. The loops are counted here, unless they are given."""
    total, costs, compile_seconds = np.zeros(len(PRICES)), {}, []
    for batch, job in work:
        programs, seconds = gpu.planned(batch, job)
        if programs.advance not in costs:
            counted = executions or gpu.executions(batch, BUDGET, RUNS_COUNTED)[0]
            costs[programs.advance] = run_cost(programs, counted)
            compile_seconds.append(seconds)
        total += costs[programs.advance] * -(-len(batch) // programs.layout.width)
    runs, seconds = sum(len(batch) for batch, _ in work), Cost(*total).seconds
    shares = zip(Cost._fields, total * PRICES / seconds, strict=True)
    return {
        **{"runs": runs, "batches": len(work), "modelled seconds": seconds},
        "modelled million/s": runs * BUDGET / seconds / 1e6,
        **{name.replace("_", "-"): f"{share:.0%}" for name, share in shares},
        "CPU seconds to compile": sum(compile_seconds),
    }


def real_sizes(name: str) -> list[Row]:
    algorithm, (sizes, configurations) = mmo.algorithms.get(name), tuning_batch_sizes()
    ((batch, job),) = seeds_of(algorithm, SEEDS)
    executions = gpu.executions(batch, BUDGET, RUNS_COUNTED)[0]
    rows = {
        "one run": modelled(seeds_of(algorithm, 1)),
        f"{SEEDS} seeds": modelled([(batch, job)], executions),
        "the MMF table": modelled(mmf_table(algorithm)),
        f"tune, {configurations:,} configurations": modelled(tuning(algorithm, sizes), executions),
    }
    return [{"algorithm": name, "work": work, **row} for work, row in rows.items()]


def generation(name: str, seeds: int = SEEDS, runs_counted: int = RUNS_COUNTED) -> list[Row]:
    """One generation of many seeds, as the mean over a short run."""
    ((batch, job),) = seeds_of(mmo.algorithms.get(name), seeds)
    programs, compile_seconds = gpu.planned(batch, job)
    budget = max(SHORT_BUDGET, 100 * programs.generation_size)
    executions, generations = gpu.executions(batch, budget, runs_counted)
    text = programs.advance.as_text()
    cost = Cost(*np.divide(Program(text, executions).cost(), generations))
    evaluations = programs.layout.width * programs.generation_size
    row = {
        **{"algorithm": name, "runs": programs.layout.width, "GB": programs.peak_bytes / 1e9},
        "Triton kernels": text.count('"kind":"__triton'),
        **{"launches": cost.launches, "read-backs": cost.read_backs},
        "kB per evaluation": cost.bytes / evaluations / 1e3,
        "operations per evaluation": cost.operations / evaluations,
        "modelled million/s": evaluations / cost.seconds / 1e6,
        "CPU seconds to compile": compile_seconds,
    }
    return [row]


def guard(name: str) -> list[Row]:
    """A wider and quicker `generation`, for the tests."""
    return generation(name, 1024, 2)


def one_large_run(name: str) -> list[Row]:
    row: Row = {"algorithm": name}
    for work in ("MMF1", "ZDT1"):
        large = seeds_of(mmo.algorithms.get(name, pop_size=100_000), 1, mmo.problems.get(work))
        row[f"{work}, GB"] = gpu.planned(*large[0])[0].peak_bytes / 1e9
    return [row]


def alone(table: Any, name: str) -> list[Row]:
    """In a process of its own, so that no row gains from another's traces."""
    return json.loads(subprocess.check_output([sys.executable, __file__, table.__name__, name]))


HEADLINE = "MOEA/D-MM", "CoMMEA", "Atlas"
TABLES = {
    "A model of an H100: 100,000 evaluations a run, and each cost's share": (real_sizes, HEADLINE),
    f"A model of one generation of {SEEDS} seeds on MMF1": (generation, distinct_algorithms()),
    "Memory of one run with N = 100,000": (one_large_run, ("NSGA-II", "MOEA/D")),
}

if __name__ == "__main__":
    if sys.argv[1:]:
        by_name = {table.__name__: table for table in (guard, *(t for t, _ in TABLES.values()))}
        print(json.dumps(by_name[sys.argv[1]](sys.argv[2])))
    else:
        prices = {"The model's seconds for one of each": [PRICES._asdict()]}
        rows = {
            title: [row for name in names for row in alone(table, name)]
            for title, (table, names) in TABLES.items()
        }
        report("gpu_rates", rows | prices)
