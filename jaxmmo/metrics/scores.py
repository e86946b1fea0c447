"""Indicators by name, measured against a problem's own Pareto set."""

import functools
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxmmo.base import checks
from jaxmmo.kernels import numpy_nearest
from jaxmmo.metrics import indicators, volume
from jaxmmo.problems import Problem

Metric = Callable[[Any], Any]
Metrics = str | Iterable[str | Metric] | Mapping[str, Metric | str]
REFERENCE_POINTS = 10_000
_CORNER = 1.1
KNOWN = ("igdx", "igd", "igd_plus", "coverage", "subsets", "cover_rate", "inverse_psp")
ON_FRONT = ("igd", "igd_plus")
ANY = ("hypervolume", "solutions")
HIGHER_IS_BETTER = {"coverage", "subsets", "cover_rate", "hypervolume", "solutions"}
TITLES = {"igdx": "IGDX", "igd": "IGD", "igd_plus": "IGD+", "inverse_psp": "1/PSP"}


def knows(problem: Problem, name: str) -> bool:
    """Whether enough of the true answer is known for this metric."""
    return name in ANY or (problem.has_pareto_front if name in ON_FRONT else problem.has_pareto_set)


def default_metrics(problem: Problem) -> tuple[str, ...]:
    known = tuple(name for name in ("igdx", *ON_FRONT, "coverage") if knows(problem, name))
    return known or (("hypervolume",) if problem.reference else ("solutions",))


def comparable(problem: Problem) -> tuple[str, ...]:
    """The usual metrics where there are several results to scale a hypervolume by."""
    return default_metrics(problem) if problem.reference else ANY


def require_one_problem(problems: Mapping[Any, Problem]) -> None:
    """Scores of different objectives, or of different built-in problems, share no scale."""
    (first, one), *others = problems.items()
    for name, other in others:
        if _kind(one) != _kind(other):
            raise checks.InputError(
                f"{first!r} and {name!r} cannot be compared: they solve different problems, "
                f"{one} with {', '.join(one.objectives)} and {other} with "
                f"{', '.join(other.objectives)}"
            )


def _kind(problem: Problem) -> Any:
    front = problem.has_pareto_front and problem.pareto_front(20).round(4).tolist()
    name = problem.reference and problem.reference.recipe and problem.reference.recipe[0]
    return problem.objectives, problem.maximize, problem.n_var, name, front


def _point(given: Any, problem: Problem) -> np.ndarray | None:
    if given is None:
        return None
    if isinstance(given, Mapping):
        checks.keywords("objective", given, problem.objectives)
        given = [given[name] for name in problem.objectives if name in given]
    if np.shape(given) not in ((), (problem.n_obj,)):
        raise checks.InputError(f"reference_point must be {problem.n_obj} numbers; got {given!r}")
    each = np.broadcast_to(np.asarray(given, object), problem.n_obj)
    return np.array([checks.number("each of reference_point", value) for value in each])


def _counted(run: Any) -> np.ndarray:
    return np.asarray(run.mask) & (np.asarray(run.violation) <= 0) & np.isfinite(run.f).all(-1)


def fronts(run: Any) -> np.ndarray:
    """What a history keeps for `score_histories`: the objectives, and NaN in rows that do not count."""
    return np.where(_counted(run)[..., None], run.f, np.nan)


def score_histories(problem: Problem, histories: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Hypervolumes of `fronts` with the axes (..., entry, row, objective), all on the scale of
    their last entries."""

    def as_run(f: np.ndarray) -> Any:
        return types.SimpleNamespace(f=f, mask=True, violation=0)

    scorer = Scorer(problem, "hypervolume", [as_run(f[..., -1, :, :]) for f in histories])
    return [scorer._hypervolume(as_run(f)) for f in histories]


class Scorer:
    """Scores runs by their `x`, `f` and `mask`. Reference sets are computed once, when needed.

    Hypervolume counts feasible rows. Without a `point`, it scales objectives to the known front's
    extent, or else to the sets in `beside`, and takes 1.1 as its reference point. On a built-in
    problem an infeasible answer is infinitely far from the front.
    """

    def __init__(
        self, problem: Problem, metrics: Metrics, beside: Iterable[Any] = (), point: Any = None
    ) -> None:
        self.problem, self.beside, self.point = problem, beside, _point(point, problem)
        if not isinstance(metrics, Mapping):
            listed = [metrics] if isinstance(metrics, str) or callable(metrics) else metrics
            metrics = {getattr(m, "__name__", m): m for m in listed}
        self.metrics: dict[str, Metric | str] = {}
        for label, metric in metrics.items():
            if not callable(metric):
                spelt = str(metric).lower().replace("+", "_plus").replace("1/", "inverse_")
                name = checks.choice("metric", spelt, KNOWN + ANY)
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

    @property
    def floats(self) -> bool:
        """Whether a hypervolume is wanted whose scale depends on the sets in `beside`."""
        free = self.point is None and not self.problem.reference
        return free and "hypervolume" in self.metrics.values()

    @functools.cached_property
    def _scale(self) -> tuple[np.ndarray, np.ndarray]:
        """The value of each objective that counts as 0, and the signed way from there to 1."""
        sign = np.where(self.problem.maximize, -1.0, 1.0)
        if self.point is not None:
            return self.point, sign
        if reference := self.problem.reference:
            every = np.array(reference.extent) if reference.extent else self.front
        else:
            every = np.concatenate([run.f[_counted(run)] for run in self.beside])
        every = every * sign if len(every) else np.zeros((1, len(sign)))
        span = np.ptp(every, axis=0)
        return every.min(0) * sign, np.where(span > 0, span, 1) * sign

    @property
    def reference_point(self) -> np.ndarray:
        return self._scale[0] + _CORNER * self._scale[1] if self.point is None else self.point

    def _hypervolume(self, run: Any) -> Any:
        (best, span), f = self._scale, np.asarray(run.f, float)
        corner = np.full(len(span), _CORNER if self.point is None else 0.0)
        return volume.volume_below((f - best) / span, corner, _counted(run))

    def _named(self, name: str, run: Any) -> Any:
        if name == "solutions":
            return run.mask.sum(-1)
        found = self._hypervolume(run) if name == "hypervolume" else self._nearness(name, run)
        if not (self.problem.n_con and self.problem.reference):
            return found
        feasible = np.asarray(run.violation.max(-1)) <= 0
        return np.where(feasible, found, 0 if name in HIGHER_IS_BETTER else np.inf)

    def _on_host(self, name: str, x: np.ndarray, f: np.ndarray) -> float:
        """What the indicator gives, for the rows of one answer."""
        if name in ("coverage", "subsets"):
            parts, reach = self.regions
            apart, nearest = numpy_nearest.nearest(x, np.concatenate(parts))
            labels = np.repeat(np.arange(len(parts)), list(map(len, parts)))
            covered = len(set(labels[nearest[apart <= reach]]))
            return covered / len(parts) if name == "coverage" else covered
        truth, found = (self.front, f) if name in ON_FRONT else (self.pareto_set, x)
        return numpy_nearest.nearest(truth.astype(found.dtype), found, name == "igd_plus")[0].mean(
            dtype=float
        )

    def _nearness(self, name: str, run: Any) -> Any:
        few = isinstance(run.x, np.ndarray) and run.x.size * REFERENCE_POINTS <= numpy_nearest.FEW
        if few and name not in ("cover_rate", "inverse_psp") and run.mask.any(-1).all():
            runs, mask = run.mask.shape[:-1], run.mask
            each = [
                self._on_host(name, run.x[i][mask[i]], run.f[i][mask[i]]) for i in np.ndindex(runs)
            ]
            return np.reshape(each, runs)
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

    def so_far(self, runs: Any, count: int) -> dict[str, np.ndarray]:
        """An entry of a history. A hypervolume that floats waits for `finished`."""
        if not self.floats:
            return self(runs, count)
        rest = {label: m for label, m in self.metrics.items() if m != "hypervolume"}
        return Scorer(self.problem, rest)(runs, count) | {"front": fronts(runs)[:count]}

    def finished(self, history: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        if not (self.floats and "front" in history):
            return history
        (volumes,) = score_histories(self.problem, [history["front"]])
        return history | {k: volumes for k, m in self.metrics.items() if m == "hypervolume"}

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
