"""`jaxmmo bench`: measures the speed of the current device, and compares its scores with the CPU's.

The width of a batch is the number of runs in it on each device, or on each core of a CPU.
"""

import dataclasses
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmmo import problems
from jaxmmo.algorithms import Algorithm
from jaxmmo.base import machine
from jaxmmo.experiments.tables import markdown_text
from jaxmmo.kernels import platform
from jaxmmo.results.result import Result
from jaxmmo.runner.arguments import make_job
from jaxmmo.runner.batch import Batch
from jaxmmo.runner.compiled import compiled_evaluator
from jaxmmo.runner.identity import settings
from jaxmmo.runner.minimize import minimize

PROBLEM = "MMF1"
EVALUATIONS = 10_000
"""The budget of each run."""
SEEDS_COMPARED = 8
"""How many runs are repeated on the CPU, to compare their scores."""
_WIDTH_FACTOR = 8
"""Each width that is tried is this many times the previous one."""
_MAX_WIDTH = 32_768
_SATURATED_SHARE = 0.9
"""A width saturates the device if it reaches this share of the best throughput."""
Rows = list[dict[str, Any]]
"""The rows of a table, each as a mapping from a column's heading to its value."""


def _run(algorithm: Algorithm, seeds: int, width: int | None = None) -> Result:
    return minimize(PROBLEM, algorithm, evaluations=EVALUATIONS, seeds=seeds, batch_size=width)


def _parallel_batches() -> int:
    """How many batches run at once."""
    return machine.cores() if platform.target() == "cpu" else len(platform.devices())


def _compile(algorithm: Algorithm, seeds: int, width: int) -> tuple[int, float]:
    """Compiles the run. Returns the width that fits in memory, and the seconds of compiling."""
    problem = problems.get(PROBLEM)
    job = make_job(problem, algorithm, EVALUATIONS, batch_size=width)
    plan = compiled_evaluator.plan_programs(
        Batch(algorithm, problem, np.arange(seeds)).fitted(job.fitted_algorithm), job
    )
    return plan.layout.runs_per_device, job.compile_seconds


def _throughput(algorithm: Algorithm, seconds: float, log: Callable[[str], object] = str) -> Rows:
    """Measures evaluations per second at growing widths, with a row for each width.

    It stops when two widths in a row bring no clear gain, or when memory or time runs out.
    """
    parallel, deadline = _parallel_batches(), time.monotonic() + seconds
    rows: Rows = []
    requested, steps_without_gain = 1, 0
    while steps_without_gain < 2 and requested <= _MAX_WIDTH:
        log(f"{algorithm.title}, width {requested:,}")
        width, compile_seconds = _compile(algorithm, parallel * requested, requested)
        repeats = [_run(algorithm, parallel * requested, requested)]
        while len(repeats) < 5 and sum(run.run_seconds for run in repeats) < 1:
            repeats.append(_run(algorithm, parallel * requested, requested))
        run_seconds = min(run.run_seconds for run in repeats)
        rate = float(repeats[0].evaluations.sum() / run_seconds)
        best_so_far = max((row["evaluations/s"] for row in rows), default=0)
        steps_without_gain = steps_without_gain + 1 if _SATURATED_SHARE * rate < best_so_far else 0
        rows.append(
            {
                "algorithm": algorithm.title,
                "width": width,
                "evaluations/s": rate,
                "compile s": compile_seconds,
            }
        )
        if (
            width < requested
            or time.monotonic() + compile_seconds + _WIDTH_FACTOR * run_seconds > deadline
        ):
            break
        requested *= _WIDTH_FACTOR
    best = max(row["evaluations/s"] for row in rows)
    first_saturated = next(row for row in rows if row["evaluations/s"] >= _SATURATED_SHARE * best)
    verdict = "yes" if first_saturated is not rows[-1] else "not yet"
    return [row | {"saturates": verdict * (row is first_saturated)} for row in rows]


def _scores_against_cpu(algorithm: Algorithm) -> Rows:
    """The IGDX of the same seeds, run in one batch on this device and one at a time on the CPU."""
    batched = _run(algorithm, _WIDTH_FACTOR * _parallel_batches(), _WIDTH_FACTOR)[
        :SEEDS_COMPARED
    ].scores("igdx")
    try:
        cpu = jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out.
        on_cpu = {"igdx": np.full(SEEDS_COMPARED, np.nan)}
    else:
        with jax.default_device(cpu):
            on_cpu = _run(algorithm, SEEDS_COMPARED).scores("igdx")
    return [
        {
            "algorithm": algorithm.title,
            "seed": i,
            "IGDX here": float(a),
            "IGDX on the CPU": float(b),
        }
        for i, (a, b) in enumerate(zip(batched["igdx"], on_cpu["igdx"], strict=True))
    ]


@dataclasses.dataclass(frozen=True)
class Bench:
    """The measurements of one machine.

    Attributes:
        device: A description of the hardware.
        versions: The version of each library, by its name.
        rates: The throughput and compile time of each algorithm at each width.
        scores: The IGDX of each algorithm and seed, on this device and on the CPU.
    """

    device: str
    versions: dict[str, str]
    rates: Rows
    scores: Rows

    @classmethod
    def measure(
        cls, algorithms: Sequence[Algorithm], seconds: float, log: Callable[[str], object]
    ) -> "Bench":
        """Measures the algorithms in about `seconds` in all, and tells `log` of each step."""
        deadline, rates, scores = time.monotonic() + seconds, [], []
        for i, algorithm in enumerate(algorithms):
            allowed = 0.85 * (deadline - time.monotonic()) / (len(algorithms) - i)
            rates += _throughput(algorithm, allowed, log)
            scores += _scores_against_cpu(algorithm)
        devices = platform.devices()
        device = f"{len(devices)} x {devices[0].device_kind}, with {machine.cores()} CPU cores"
        return cls(device, settings.versions(), rates, scores)

    def markdown(self) -> str:
        """Both tables, with the hardware and the versions."""
        versions = ", ".join(f"{name} {version}" for name, version in self.versions.items())
        return "\n\n".join(
            [
                f"## jaxmmo bench: {self.device}",
                f"{versions}. {PROBLEM}, {EVALUATIONS:,} evaluations a run. The width is the runs "
                "in one batch on each device, or on each core of a CPU.",
                _markdown_table(self.rates),
                "The same seeds in one batch here, and one at a time on the CPU. Rounding makes "
                "runs drift apart, so the columns should be alike but need not be equal.",
                _markdown_table(self.scores) + "\n",
            ]
        )

    def draw(self, path: Path) -> None:
        """Saves a figure of throughput against width, and of the scores against the CPU's."""
        from jaxmmo.plot import canvas

        figure, (left, right) = canvas.panels(2)
        for i, name in enumerate(dict.fromkeys(row["algorithm"] for row in self.rates)):
            style = {"color": canvas.colour(i), "label": canvas.escape_label(name)}
            left.plot(*_columns(self.rates, name, "width", "evaluations/s"), "o-", **style)
            right.plot(*_columns(self.scores, name, "IGDX on the CPU", "IGDX here"), "o", **style)
        left.set(xscale="log", yscale="log", xlabel="width", ylabel="evaluations per second")
        left.legend(frameon=False)
        right.axline(
            (self.scores[0]["IGDX here"],) * 2, slope=1, color=canvas.TRUTH_COLOUR, zorder=0
        )
        right.set(xlabel="IGDX on the CPU, one seed at a time", ylabel="IGDX here, in one batch")
        figure.suptitle(canvas.escape_label(f"jaxmmo on {self.device}"))
        canvas.save_figure(figure, path)


def _columns(rows: Rows, algorithm: str, *names: str) -> list[list[float]]:
    return [[row[name] for row in rows if row["algorithm"] == algorithm] for name in names]


def _markdown_table(rows: Rows) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, str):
            return markdown_text(value)
        return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"

    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(cell, row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
