"""Indicators by name, measured against a problem's own Pareto set."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import numpy as np

from jaxmmo.base import checks
from jaxmmo.metrics import indicators
from jaxmmo.problems import Problem

Metric = Callable[[Any], Any]
Metrics = str | Iterable[str | Metric] | Mapping[str, Metric | str]
REFERENCE_POINTS = 10_000
KNOWN = ("igdx", "igd", "igd_plus", "coverage", "subsets", "cover_rate", "inverse_psp")
ON_FRONT = ("igd", "igd_plus")
ANY = ("hypervolume", "solutions")
HIGHER_IS_BETTER = {"coverage", "subsets", "cover_rate", "hypervolume", "solutions"}
TITLES = {"igdx": "IGDX", "igd": "IGD", "igd_plus": "IGD+", "inverse_psp": "1/PSP"}


def knows(problem: Problem, name: str) -> bool:
    """Whether enough of the true answer is known for this metric."""
    return name in ANY or (problem.has_pareto_front if name in ON_FRONT else problem.has_pareto_set)


def usual(problem: Problem) -> tuple[str, ...]:
    known = tuple(name for name in ("igdx", *ON_FRONT, "coverage") if knows(problem, name))
    return known or (("hypervolume",) if problem.reference else ("solutions",))


def comparable(problem: Problem) -> tuple[str, ...]:
    """The usual metrics where there are several results to scale a hypervolume by."""
    return usual(problem) if problem.reference else ANY


class Scorer:
    """Scores runs by their `x`, `f` and `mask`. Reference sets are computed once, when needed.

    Hypervolume scales objectives to the known front's extent, or else to the sets in `beside`, and
    takes 1.1 as its reference point. On a built-in problem an infeasible answer has none, and is
    infinitely far from the front.
    """

    def __init__(self, problem: Problem, metrics: Metrics, beside: Iterable[Any] = ()) -> None:
        self.problem, self.beside = problem, beside
        if not isinstance(metrics, Mapping):
            listed = [metrics] if isinstance(metrics, str) or callable(metrics) else metrics
            metrics = {getattr(m, "__name__", m): m for m in listed}
        self.metrics: dict[str, Metric | str] = {}
        for label, metric in metrics.items():
            if not callable(metric):
                name = checks.choice("metric", str(metric).replace("+", "_plus"), KNOWN + ANY)
                if not knows(problem, name):
                    what = "front" if name in ON_FRONT and problem.reference else "set"
                    raise checks.InputError(
                        f"{name} needs a known Pareto {what}, and {problem.name} has none: use "
                        "hypervolume, or your own function"
                    )
                label, metric = name if label == metric else label, name
            self.metrics[str(label)] = metric

    @functools.cached_property
    def pareto_set(self) -> np.ndarray:
        return self.problem.pareto_set(REFERENCE_POINTS)

    @functools.cached_property
    def front(self) -> np.ndarray:
        return self.problem.pareto_front(REFERENCE_POINTS)

    @functools.cached_property
    def regions(self) -> tuple[list[np.ndarray], float]:
        assert self.problem.reference is not None
        return self.problem.reference.regions(REFERENCE_POINTS)

    @functools.cached_property
    def _scale(self) -> tuple[np.ndarray, np.ndarray]:
        """The best value of each objective, and the signed way from there to the worst."""
        sign = np.where(self.problem.maximize, -1, 1)
        if reference := self.problem.reference:
            known = [np.array(reference.extent) if reference.extent else self.front]
        else:
            known = [run.f[run.mask] for run in self.beside]
        if not known:
            raise checks.InputError(
                "hypervolume has no scale here: use metrics.hypervolume(f, point)"
            )
        every = np.concatenate(known) * sign
        span = np.ptp(every, axis=0)
        return every.min(0) * sign, np.where(span > 0, span, 1) * sign

    def _hypervolume(self, run: Any) -> Any:
        best, span = self._scale
        return indicators.hypervolume((np.asarray(run.f) - best) / span, 1.1, run.mask)

    def _named(self, name: str, run: Any) -> Any:
        if name == "solutions":
            return run.mask.sum(-1)
        found = self._hypervolume(run) if name == "hypervolume" else self._nearness(name, run)
        if not (self.problem.n_con and self.problem.reference):
            return found
        feasible = np.asarray(run.violation.max(-1)) <= 0
        return np.where(feasible, found, 0 if name in HIGHER_IS_BETTER else np.inf)

    def _nearness(self, name: str, run: Any) -> Any:
        if name in ("coverage", "subsets"):
            ratio = np.asarray(indicators.coverage_ratio(run.x, *self.regions, mask=run.mask))
            return ratio if name == "coverage" else np.round(ratio * len(self.regions[0]))
        if name in ON_FRONT:
            return getattr(indicators, name)(run.f, self.front, run.mask)
        return getattr(indicators, name)(run.x, self.pareto_set, run.mask)

    @property
    def needs_runs(self) -> bool:
        """Whether a metric needs each whole answer on the host, and not just the arrays."""
        return any(callable(m) or m == "hypervolume" for m in self.metrics.values())

    def __call__(self, runs: Any, count: int | None = None) -> dict[str, np.ndarray]:
        """The scores of a `Result`; or of the first `count` runs of a stacked `Answer`.

        Named metrics are worked out for all runs at once, on the device where the arrays are.
        """
        found, each = {}, runs
        if count is not None and self.needs_runs:
            each = [runs._make(run) for run in zip(*jax.device_get(runs), strict=True)][:count]
        for label, metric in self.metrics.items():
            if callable(metric):
                values = np.array([metric(run) for run in each], float)
                found[label] = values if np.ndim(runs.mask) > 1 else values[0, ...]
            else:
                values = np.asarray(self._named(metric, runs), float)
                found[label] = values if count is None else values[:count]
        return found
