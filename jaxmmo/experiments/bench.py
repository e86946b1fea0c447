"""`jaxmmo bench`: how fast the device that is present runs, and whether it agrees with the CPU."""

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

PROBLEM, EVALUATIONS, SEEDS_COMPARED = "MMF1", 10_000, 8
_WIDER, _WIDEST, _ENOUGH = 8, 32_768, 0.9
"""Each width is so many times the last. One saturates if it has this share of the best rate."""
Rows = list[dict[str, Any]]


def _run(algorithm: Algorithm, seeds: int, width: int | None = None) -> Result:
    return minimize(PROBLEM, algorithm, evaluations=EVALUATIONS, seeds=seeds, batch_size=width)


def _lanes() -> int:
    """How many batches run at once."""
    return machine.cores() if platform.target() == "cpu" else len(platform.devices())


def _fitting(algorithm: Algorithm, seeds: int, width: int) -> tuple[int, float]:
    """The width that memory allows, and the seconds to compile it."""
    problem = problems.get(PROBLEM)
    job = make_job(problem, algorithm, EVALUATIONS, batch_size=width)
    plan = compiled_evaluator.plan(Batch(algorithm, problem, np.arange(seeds)).fitted(job.fit), job)
    return plan.layout.each, job.compile_seconds


def rates(algorithm: Algorithm, seconds: float, say: Callable[[str], object] = str) -> Rows:
    """Widens the batch until the rate has levelled twice, or memory or time runs out."""
    lanes, end = _lanes(), time.monotonic() + seconds
    rows: Rows = []
    wanted, level = 1, 0
    while level < 2 and wanted <= _WIDEST:
        say(f"{algorithm.title}, width {wanted:,}")
        width, compiling = _fitting(algorithm, lanes * wanted, wanted)
        times = [_run(algorithm, lanes * wanted, wanted)]
        while len(times) < 5 and sum(run.run_seconds for run in times) < 1:
            times.append(_run(algorithm, lanes * wanted, wanted))
        taken = min(run.run_seconds for run in times)
        rate = float(times[0].evaluations.sum() / taken)
        level = level + 1 if rows and _ENOUGH * rate < max(r["evaluations/s"] for r in rows) else 0
        rows.append(
            {
                "algorithm": algorithm.title,
                "width": width,
                "evaluations/s": rate,
                "compile s": compiling,
            }
        )
        if width < wanted or time.monotonic() + compiling + _WIDER * taken > end:
            break
        wanted *= _WIDER
    best = max(row["evaluations/s"] for row in rows)
    first = next(row for row in rows if row["evaluations/s"] >= _ENOUGH * best)
    verdict = "yes" if first is not rows[-1] else "not yet"
    return [row | {"saturates": verdict * (row is first)} for row in rows]


def agreement(algorithm: Algorithm) -> Rows:
    """The same seeds in one batch here, and one at a time on the CPU."""
    here = _run(algorithm, _WIDER * _lanes(), _WIDER)[:SEEDS_COMPARED].scores("igdx")
    try:
        cpu = jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out.
        there = {"igdx": np.full(SEEDS_COMPARED, np.nan)}
    else:
        with jax.default_device(cpu):
            there = _run(algorithm, SEEDS_COMPARED).scores("igdx")
    return [
        {
            "algorithm": algorithm.title,
            "seed": i,
            "IGDX here": float(a),
            "IGDX on the CPU": float(b),
        }
        for i, (a, b) in enumerate(zip(here["igdx"], there["igdx"], strict=True))
    ]


@dataclasses.dataclass(frozen=True)
class Bench:
    device: str
    versions: dict[str, str]
    rates: Rows
    scores: Rows

    @classmethod
    def measured(
        cls, algorithms: Sequence[Algorithm], seconds: float, say: Callable[[str], object]
    ) -> "Bench":
        end, found, scores = time.monotonic() + seconds, [], []
        for i, algorithm in enumerate(algorithms):
            found += rates(algorithm, 0.85 * (end - time.monotonic()) / (len(algorithms) - i), say)
            scores += agreement(algorithm)
        devices = platform.devices()
        device = f"{len(devices)} x {devices[0].device_kind}, with {machine.cores()} CPU cores"
        return cls(device, settings.versions(), found, scores)

    def markdown(self) -> str:
        versions = ", ".join(f"{name} {version}" for name, version in self.versions.items())
        return "\n\n".join(
            [
                f"## jaxmmo bench: {self.device}",
                f"{versions}. {PROBLEM}, {EVALUATIONS:,} evaluations a run. The width is the runs "
                "in one batch on each device, or on each core of a CPU.",
                _table(self.rates),
                "The same seeds in one batch here, and one at a time on the CPU. Rounding makes "
                "runs drift apart, so the columns should be alike but need not be equal.",
                _table(self.scores) + "\n",
            ]
        )

    def draw(self, path: Path) -> None:
        from jaxmmo.plot import canvas

        figure, (left, right) = canvas.panels(2)
        for i, name in enumerate(dict.fromkeys(row["algorithm"] for row in self.rates)):
            style = {"color": canvas.colour(i), "label": canvas.text(name)}
            left.plot(*_columns(self.rates, name, "width", "evaluations/s"), "o-", **style)
            right.plot(*_columns(self.scores, name, "IGDX on the CPU", "IGDX here"), "o", **style)
        left.set(xscale="log", yscale="log", xlabel="width", ylabel="evaluations per second")
        left.legend(frameon=False)
        right.axline((self.scores[0]["IGDX here"],) * 2, slope=1, color=canvas.TRUTH, zorder=0)
        right.set(xlabel="IGDX on the CPU, one seed at a time", ylabel="IGDX here, in one batch")
        figure.suptitle(canvas.text(f"jaxmmo on {self.device}"))
        canvas.saved(figure, path)


def _columns(rows: Rows, algorithm: str, *names: str) -> list[list[float]]:
    return [[row[name] for row in rows if row["algorithm"] == algorithm] for name in names]


def _table(rows: Rows) -> str:
    def cell(value: Any) -> str:
        if isinstance(value, str):
            return markdown_text(value)
        return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"

    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(cell, row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
