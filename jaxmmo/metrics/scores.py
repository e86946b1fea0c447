"""Scores runs by metrics that are given by name, such as "igdx", or as a user's own functions.

A named metric takes its reference set, or its hypervolume's scale, from what the problem knows.
"""

import functools
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxmmo.base import checks
from jaxmmo.kernels import numpy_nearest
from jaxmmo.metrics import indicators, volume
from jaxmmo.problems import Problem

Metric = Callable[[Any], Any]
"""A user's function from one run to a number."""
Metrics = str | Iterable[str | Metric] | Mapping[str, Metric | str]
"""One metric's name; or several names and functions; or those in a mapping from their labels."""
ReferencePoint = ArrayLike | Sequence[float] | Mapping[str, float]
"""A hypervolume's reference point: one number, or one for each objective in order or by name."""

REFERENCE_SET_METRICS = (
    "igdx",
    "igd",
    "igd_plus",
    "coverage",
    "subsets",
    "cover_rate",
    "inverse_psp",
)
"""The metrics that need a known Pareto set or front."""
_FRONT_METRICS = ("igd", "igd_plus")
"""Those of them that need only the front."""
_REFERENCE_FREE_METRICS = ("hypervolume", "solutions")
"""The metrics that work on any problem. "solutions" is the number of solutions in the answer."""
HIGHER_IS_BETTER = {"coverage", "subsets", "cover_rate", "hypervolume", "solutions"}
"""For every other named metric, lower is better."""
DISTANCES = {"igdx", "igd", "igd_plus", "inverse_psp"}
"""The metrics that are positive, and of which ratios matter more than differences."""
TITLES = {"igdx": "IGDX", "igd": "IGD", "igd_plus": "IGD+", "inverse_psp": "1/PSP"}
"""How the distance metrics are written in tables and plots."""

_REFERENCE_SET_SIZE = 10_000
"""About how many points are sampled from a Pareto set or front."""
_SCALED_REFERENCE_POINT = 1.1
"""The hypervolume's default reference point, when the objectives are scaled to span 0 to 1."""


class Runs(Protocol):
    """The arrays that named metrics read from a `Result` or an `Answer`, for one run or several."""

    @property
    def x(self) -> jax.Array | np.ndarray: ...
    @property
    def f(self) -> jax.Array | np.ndarray: ...
    @property
    def violation(self) -> jax.Array | np.ndarray: ...
    @property
    def mask(self) -> jax.Array | np.ndarray: ...


def supports_metric(problem: Problem, name: str) -> bool:
    """Whether the problem has the reference set, if any, that the named metric needs."""
    if name in _REFERENCE_FREE_METRICS:
        return True
    return problem.has_pareto_front if name in _FRONT_METRICS else problem.has_pareto_set


def metrics_for_all(problems: Sequence[Problem]) -> list[str]:
    """The metrics of an experiment, if the user names none.

    They are those of IGDX and IGD that every problem allows, or else the hypervolume.
    """
    known = [m for m in ("igdx", "igd") if all(supports_metric(p, m) for p in problems)]
    return known or ["hypervolume"]


def default_metrics(problem: Problem) -> tuple[str, ...]:
    """The metrics for one result, if the user names none.

    Without a known Pareto set or front, this is the hypervolume if the problem gives it a fixed
    scale, and otherwise the number of solutions.
    """
    usable = tuple(
        name for name in ("igdx", *_FRONT_METRICS, "coverage") if supports_metric(problem, name)
    )
    return usable or (("hypervolume",) if problem.reference else ("solutions",))


def default_comparison_metrics(problem: Problem) -> tuple[str, ...]:
    """The default metrics for several results, which can give a hypervolume its scale together."""
    return default_metrics(problem) if problem.reference else _REFERENCE_FREE_METRICS


def require_same_problem(problems: Mapping[Any, Problem]) -> None:
    """Refuses to compare results whose problems differ. The keys name the results in the message.

    Scores of different objectives, or of different built-in problems, have no common scale.
    """
    (first_label, first), *others = problems.items()
    for label, other in others:
        if _comparison_key(first) != _comparison_key(other):
            raise checks.InputError(
                f"{first_label!r} and {label!r} cannot be compared: they solve different problems, "
                f"{first} with {', '.join(first.objectives)} and {other} with "
                f"{', '.join(other.objectives)}"
            )


def _comparison_key(problem: Problem) -> tuple[object, ...]:
    """What two problems must have in common for their scores to be comparable."""
    front_sample = problem.has_pareto_front and problem.pareto_front(20).round(4).tolist()
    built_in_name = problem.reference and problem.reference.recipe and problem.reference.recipe[0]
    return problem.objectives, problem.maximize, problem.n_var, built_in_name, front_sample


def _checked_reference_point(given: ReferencePoint | None, problem: Problem) -> np.ndarray | None:
    """A user's reference point, as an array with one number for each objective."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        checks.keywords("objective", given, problem.objectives)
        given = [given[name] for name in problem.objectives if name in given]
    if np.shape(given) not in ((), (problem.n_obj,)):
        raise checks.InputError(f"reference_point must be {problem.n_obj} numbers; got {given!r}")
    values = np.broadcast_to(np.asarray(given, object), problem.n_obj)
    return np.array([checks.number("each of reference_point", value) for value in values])


def point_as_json(point: ReferencePoint) -> dict[str, float] | list[float] | float:
    """A user's reference point in the form in which it is stored."""
    if isinstance(point, Mapping):
        return {name: float(value) for name, value in point.items()}
    return np.asarray(point, float).tolist()


def _checked_metrics(metrics: Metrics, problem: Problem) -> dict[str, Metric | str]:
    """A user's metrics by their labels. Each is a function, or a name in its standard spelling."""
    if not isinstance(metrics, Mapping):
        listed = [metrics] if isinstance(metrics, str) or callable(metrics) else metrics
        by_label: dict[Any, Any] = {}
        for i, metric in enumerate(listed, 1):
            label = getattr(metric, "__name__", metric)
            # Functions may share a name, as all lambdas do.
            by_label[label if by_label.get(label, metric) == metric else f"{label} {i}"] = metric
        metrics = by_label
    checked: dict[str, Metric | str] = {}
    for label, metric in metrics.items():
        if callable(metric):
            checked[str(label)] = metric
        else:
            name = _checked_name(metric, problem)
            has_own_label = label != metric
            checked[str(label) if has_own_label else name] = name
    return checked


def standard_name(given: str) -> str:
    """The standard spelling of a metric's name, such as "igd_plus" for "IGD+"."""
    spelling = str(given).lower().replace("+", "_plus").replace("1/", "inverse_")
    return checks.choice("metric", spelling, REFERENCE_SET_METRICS + _REFERENCE_FREE_METRICS)


def _checked_name(given: str, problem: Problem) -> str:
    """The standard spelling of a metric's name, if the problem allows that metric."""
    name = standard_name(given)
    if not supports_metric(problem, name):
        missing = "front" if name in _FRONT_METRICS and problem.reference else "set"
        raise checks.InputError(
            f"{name} needs a known Pareto {missing}, and {problem.name} has none: use "
            "hypervolume, or your own function"
        )
    return name


def _feasible_rows(runs: Runs) -> np.ndarray:
    """The rows that count for a hypervolume: in the answer, feasible, and with finite values."""
    is_feasible = np.asarray(runs.violation) <= 0
    return np.asarray(runs.mask) & is_feasible & np.isfinite(runs.f).all(-1)


def fronts_of(runs: Runs) -> np.ndarray:
    """What is stored as "front": the objectives, with NaN in the rows that do not count."""
    return np.where(_feasible_rows(runs)[..., None], runs.f, np.nan)


def front_scorer(
    problem: Problem, compared: Iterable[np.ndarray], point: ReferencePoint | None = None
) -> Callable[[np.ndarray], np.ndarray]:
    """A function that computes the hypervolumes of stored fronts (..., row, objective).

    The `compared` fronts together set its scale, unless the problem or `point` does.
    """

    def as_runs(f: np.ndarray) -> Runs:
        return types.SimpleNamespace(f=f, mask=True, violation=0)

    scorer = Scorer(problem, "hypervolume", list(map(as_runs, compared)), point)
    return lambda fronts: scorer._hypervolume(as_runs(fronts))


def score_histories(
    problem: Problem, histories: Sequence[np.ndarray], point: ReferencePoint | None = None
) -> list[np.ndarray]:
    """Computes the hypervolumes of the fronts in some histories, all on one scale.

    Args:
        problem: The problem that the runs solved.
        histories: The "front" array of each history, with the axes (..., entry, row, objective).
            Unless the problem has a scale of its own, their last entries together set the scale.
        point: The reference point, if the user gave one.

    Returns:
        The hypervolumes of each history, with the axes (..., entry).
    """
    return list(map(front_scorer(problem, [f[..., -1, :, :] for f in histories], point), histories))


class Scorer:
    """Scores runs of one problem. It samples each reference set once, when that is first needed.

    The hypervolume counts only feasible solutions. With a reference point, it is in the problem's
    own units. Without one, the objectives are scaled to span 0 to 1 and the reference point is 1.1.
    That scale is the range of the problem's known front, or failing that, of `compared_runs`.

    On a built-in problem with constraints, a run whose answer is infeasible gets the worst possible
    score in every named metric except "solutions".

    Args:
        problem: The problem that the runs solved.
        metrics: What to compute. The attribute of the same name holds them by their labels.
        compared_runs: All the runs that will be compared, in case they must set the scale.
        point: The hypervolume's reference point, if the user gave one.
    """

    def __init__(
        self,
        problem: Problem,
        metrics: Metrics,
        compared_runs: Iterable[Runs] = (),
        point: ReferencePoint | None = None,
    ) -> None:
        self.problem = problem
        self.point = _checked_reference_point(point, problem)
        self.metrics = _checked_metrics(metrics, problem)
        self._compared_runs = compared_runs

    def __call__(self, runs: Any, count: int | None = None) -> dict[str, np.ndarray]:
        """Computes every metric.

        A named metric is computed for all the runs at once. A user's function is called on the host
        for one run at a time.

        Args:
            runs: A `Result`, or an `Answer`. It may have a leading axis of runs.
            count: For an `Answer` with such an axis, how many of its first runs to score.

        Returns:
            The scores by label, with one value for each run.
        """
        single_runs = runs  # A `Result` can be iterated over its runs, but an `Answer` cannot.
        if count is not None and self.needs_answers_on_host:
            fields_by_run = zip(*jax.device_get(runs), strict=True)
            single_runs = [runs._make(fields) for fields in fields_by_run][:count]
        scores = {}
        for label, metric in self.metrics.items():
            if callable(metric):
                values = np.array([metric(run) for run in single_runs], float)
                has_run_axis = np.ndim(runs.mask) > 1
                scores[label] = values if has_run_axis else values[0, ...]
            else:
                values = np.asarray(self._score_by_name(metric, runs), float)
                scores[label] = values if count is None else values[:count]
        return scores

    def history_entry(self, runs: Runs, count: int) -> dict[str, np.ndarray]:
        """One entry of a history: the scores of the first `count` runs of an `Answer`.

        If the hypervolume's scale depends on the final answers, it cannot be computed yet. The
        entry then holds the objectives as "front", to be scored when the runs have finished.
        """
        if not self.has_relative_hypervolume:
            return self(runs, count)
        return self.without_relative_hypervolume(runs, count) | {"front": fronts_of(runs)[:count]}

    @functools.cached_property
    def without_relative_hypervolume(self) -> "Scorer":
        """A scorer of the metrics that can be computed before the other runs have finished."""
        if not self.has_relative_hypervolume:
            return self
        others = {label: name for label, name in self.metrics.items() if name != "hypervolume"}
        return Scorer(self.problem, others)

    def complete_history(self, history: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Completes a history with any hypervolumes that had to wait for the final answers."""
        if not (self.has_relative_hypervolume and "front" in history):
            return history
        (volumes,) = score_histories(self.problem, [history["front"]])
        labels = [label for label, name in self.metrics.items() if name == "hypervolume"]
        return history | dict.fromkeys(labels, volumes)

    @property
    def has_relative_hypervolume(self) -> bool:
        """Whether a hypervolume is wanted whose scale depends on the runs that are compared."""
        has_fixed_scale = self.point is not None or self.problem.reference
        return not has_fixed_scale and "hypervolume" in self.metrics.values()

    @property
    def needs_answers_on_host(self) -> bool:
        """Whether the answers must be copied to the host: for a user's function or hypervolume."""
        return any(callable(metric) or metric == "hypervolume" for metric in self.metrics.values())

    @property
    def reference_point(self) -> np.ndarray:
        """The hypervolume's reference point, in the problem's own units and signs."""
        if self.point is not None:
            return self.point
        origin, scale = self._origin_and_scale
        return origin + _SCALED_REFERENCE_POINT * scale

    @functools.cached_property
    def _pareto_set(self) -> np.ndarray:
        return self.problem.pareto_set(_REFERENCE_SET_SIZE)

    @functools.cached_property
    def _pareto_front(self) -> np.ndarray:
        return self.problem.pareto_front(_REFERENCE_SET_SIZE)

    @functools.cached_property
    def _set_on_device(self) -> ArrayLike:
        return indicators.kept_on_device(self._pareto_set)

    @functools.cached_property
    def _front_on_device(self) -> ArrayLike:
        return indicators.kept_on_device(self._pareto_front)

    @functools.cached_property
    def _subsets_and_reach(self) -> tuple[list[np.ndarray], float]:
        """The points of each Pareto subset, and the distance within which a solution covers one."""
        assert self.problem.reference is not None
        return self.problem.reference.regions(_REFERENCE_SET_SIZE)

    @functools.cached_property
    def _origin_and_scale(self) -> tuple[np.ndarray, np.ndarray]:
        """The hypervolume is computed on (f - origin) / scale, which is always to be minimised.

        So the scale is negative for a maximised objective. The origin is the user's reference point
        if there is one, and otherwise the ideal point.
        """
        sign = np.where(self.problem.maximize, -1.0, 1.0)
        if self.point is not None:
            return self.point, sign
        if reference := self.problem.reference:
            f = np.array(reference.extent) if reference.extent else self._pareto_front
        else:
            f = np.concatenate([runs.f[_feasible_rows(runs)] for runs in self._compared_runs])
        minimised = f * sign if len(f) else np.zeros((1, len(sign)))
        span = np.ptp(minimised, axis=0)
        return minimised.min(0) * sign, np.where(span > 0, span, 1) * sign

    def _score_by_name(self, name: str, runs: Runs) -> ArrayLike:
        if name == "solutions":
            return runs.mask.sum(-1)
        if name == "hypervolume":
            scores: ArrayLike = self._hypervolume(runs)
        else:
            scores = self._score_against_reference(name, runs)
        is_constrained_built_in = self.problem.n_con and self.problem.reference
        if not is_constrained_built_in:
            return scores
        is_feasible = np.asarray(runs.violation.max(-1)) <= 0
        return np.where(is_feasible, scores, 0 if name in HIGHER_IS_BETTER else np.inf)

    def _hypervolume(self, runs: Runs) -> np.ndarray:
        origin, scale = self._origin_and_scale
        scaled = (np.asarray(runs.f, float) - origin) / scale
        scaled_point = np.full(len(scale), _SCALED_REFERENCE_POINT if self.point is None else 0.0)
        return volume.volume_below(scaled, scaled_point, _feasible_rows(runs))

    def _score_against_reference(self, name: str, runs: Runs) -> ArrayLike:
        """Computes a metric that needs a reference set.

        A few runs that are already on the host are scored in NumPy, which is quicker than compiling
        the indicator. Otherwise JAX scores them, on the device where the arrays are.
        """
        is_small_and_on_host = (
            isinstance(runs.x, np.ndarray)
            and runs.x.size * _REFERENCE_SET_SIZE <= numpy_nearest.BRUTE_FORCE_LIMIT
        )
        has_numpy_version = name not in ("cover_rate", "inverse_psp")
        if is_small_and_on_host and has_numpy_version and runs.mask.any(-1).all():
            x, f, mask = np.asarray(runs.x), np.asarray(runs.f), np.asarray(runs.mask)
            shape = mask.shape[:-1]
            scores = [
                self._score_in_numpy(name, x[run][mask[run]], f[run][mask[run]])
                for run in np.ndindex(shape)
            ]
            return np.reshape(scores, shape)
        if name in ("coverage", "subsets"):
            subsets, reach = self._subsets_and_reach
            ratio = np.asarray(indicators.coverage_ratio(runs.x, subsets, reach, runs.mask))
            return ratio if name == "coverage" else np.round(ratio * len(subsets))
        if name in _FRONT_METRICS:
            return getattr(indicators, name)(runs.f, self._front_on_device, runs.mask)
        return getattr(indicators, name)(runs.x, self._set_on_device, runs.mask)

    def _score_in_numpy(self, name: str, x: np.ndarray, f: np.ndarray) -> float:
        """The NumPy version of an indicator, for the solutions of one run."""
        if name in ("coverage", "subsets"):
            subsets, reach = self._subsets_and_reach
            distance, nearest = numpy_nearest.nearest(x, np.concatenate(subsets))
            labels = np.repeat(np.arange(len(subsets)), list(map(len, subsets)))
            n_covered = len(set(labels[nearest[distance <= reach]]))
            return n_covered / len(subsets) if name == "coverage" else n_covered
        if name in _FRONT_METRICS:
            reference, points = self._pareto_front, f
        else:
            reference, points = self._pareto_set, x
        worse_only = name == "igd_plus"
        distance, _ = numpy_nearest.nearest(reference.astype(points.dtype), points, worse_only)
        return distance.mean(dtype=float)
