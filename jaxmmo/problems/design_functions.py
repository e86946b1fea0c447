"""A problem's `repair` and `features`: the two functions of one design that cost no evaluation.

For a JAX problem they are traced, like its objective. For a black box they are plain Python, and
are called in this process. Either way, the functions here apply them to rows of `x`.
"""

import collections
import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.operators.axes import array_module
from jaxmmo.problems import evaluation, views

if TYPE_CHECKING:
    from jaxmmo.problems.problem import Problem

_PROBES = 32
"""The number of random designs on which the functions are tried when a problem is built."""
_REMEMBERED_FEATURES = 20_000
"""A black box's features are kept for this many of the latest designs."""


class FeatureScale(NamedTuple):
    """Maps features to about the unit box, as the bounds do for variables.

    All the features share one scale, so they keep the relative weights that the user gave them.

    Attributes:
        lowest: The least value of each feature on the random designs.
        span: The widest range of any feature on those designs.
    """

    lowest: Float[Any, " feature"]
    span: Float[Any, ""]


@dataclasses.dataclass(frozen=True, eq=False)
class PythonFunction:
    """A black box's `repair` or `features`.

    Attributes:
        fn: The user's function.
        results: Its latest results, by the bytes of the point. Only features are kept.
    """

    fn: Callable[[Any], Any]
    results: collections.OrderedDict[bytes, np.ndarray] = dataclasses.field(
        default_factory=collections.OrderedDict
    )


def _argument(problem: "Problem", point: np.ndarray) -> Any:
    """A copy, so that the function may change it in place."""
    return problem.space.design(point.copy()) if problem.space else point.copy()


def _on_host(fn: Callable[[np.ndarray], np.ndarray], x: Any, width: int | None) -> Any:
    """Applies a Python function of one point to each row, also inside the pure core's `jit`."""

    def rows(x: Any) -> np.ndarray:
        points = np.asarray(x, float).reshape(-1, x.shape[-1])
        values = np.array([fn(point) for point in points], float)
        return values.reshape(*x.shape[:-1], values.shape[-1] if width is None else width)

    if not checks.is_traced(x):
        return array_module(x).asarray(rows(x))
    shape = jax.ShapeDtypeStruct((*x.shape[:-1], width), x.dtype)
    return jax.pure_callback(lambda x: rows(x).astype(x.dtype), shape, x, vmap_method="expand_dims")


def repaired(problem: "Problem", x: Float[Any, "*batch var"]) -> Float[Any, "*batch var"]:
    """The points after the user's `repair`, or `x` itself if the problem has none."""
    if problem.repair_fn is None:
        return x
    if not problem.is_black_box:
        return evaluation.apply(problem, problem.repair_fn, x)
    return _on_host(lambda point: _repair_one(problem, point), x, problem.n_var)


def repaired_on_host(problem: "Problem", x: np.ndarray) -> np.ndarray:
    """Like `repaired`, from NumPy to NumPy, for a run whose points are evaluated outside JAX."""
    if problem.repair_fn is None or problem.is_black_box:
        return repaired(problem, x)
    fixed = _compiled_repair(views.for_compilation(problem), problem.encoding.to_device(x))
    return _checked_repairs(problem, np.asarray(problem.encoding.from_device(fixed), float))


_compiled_repair = jax.jit(repaired)


def _repair_one(problem: "Problem", point: np.ndarray) -> np.ndarray:
    returned = problem.repair_fn.fn(_argument(problem, point))
    try:
        if returned is None:
            raise InputError("it returned None")
        x = problem.space.point(returned) if problem.space else np.asarray(returned, float)
        if x.shape != point.shape:
            raise InputError(f"it returned shape {x.shape} for shape {point.shape}")
    except (TypeError, ValueError) as error:
        raise InputError(f"repair must return the repaired design: {error}") from None
    return _checked_repairs(problem, x[None])[0]


def _checked_repairs(problem: "Problem", x: np.ndarray) -> np.ndarray:
    """Refuses repaired points that are outside the space by more than a rounding error."""
    is_inside = problem.encoding.is_inside(x)
    if not is_inside.all():
        row, column = np.argwhere(~is_inside)[0]
        raise InputError(
            f"repair returned {problem.variables[column]} = {x[row, column]:.12g}, which is not "
            "in the problem's space"
        )
    return problem.encoding.snapped(x)


def features(problem: "Problem", x: Float[Any, "*batch var"]) -> Float[Any, "*batch feature"]:
    """The user's features of the points, as their function gives them."""
    if not problem.is_black_box:
        return evaluation.apply(problem, problem.feature_fn, x)
    return _on_host(lambda point: _features_of_one(problem, point), x, problem.n_features or None)


def of_answer(problem: "Problem", x: np.ndarray) -> np.ndarray | None:
    """The features of an answer's rows, for a `Result`. It is None if the problem has none."""
    if problem.feature_fn is None:
        return None
    if problem.is_black_box:
        return features(problem, x)
    x = problem.encoding.to_device(x)
    return np.asarray(_compiled_features(views.for_compilation(problem), x))


_compiled_features = jax.jit(features)


def _features_of_one(problem: "Problem", point: np.ndarray) -> np.ndarray:
    results, key = problem.feature_fn.results, point.tobytes()
    if key not in results:
        returned = problem.feature_fn.fn(_argument(problem, point))
        try:
            vector = np.ravel(np.asarray(() if returned is None else returned, float))
        except (TypeError, ValueError):
            vector = np.empty(0)
        expected = problem.n_features or len(next(iter(results.values()), vector))
        if not len(vector) or len(vector) != expected:
            raise InputError(
                "features must return a vector of numbers, of one length for every design; "
                f"got {returned!r}"
            )
        results[key] = vector
        if len(results) > _REMEMBERED_FEATURES:
            results.popitem(last=False)
    return results[key]


def centred(problem: "Problem", values: Float[Any, "*batch feature"]) -> Any:
    """Features less their offset, which float32 may not resolve. One that is not finite gives 0."""
    xp, shifted = array_module(values), values - problem.feature_scale.lowest
    return xp.where(xp.isfinite(shifted), shifted, 0)


def with_stored_features(problem: "Problem", encoded: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Encoded points as a population stores them: followed by the features of their `x`, if any."""
    if (values := of_answer(problem, x)) is None:
        return encoded
    return np.concatenate([encoded, centred(problem, values)], -1, dtype=encoded.dtype)


def positions(problem: "Problem", x: np.ndarray) -> np.ndarray:
    """The coordinates in which distances between these points are measured, in about [0, 1]."""
    if (values := of_answer(problem, x)) is None:
        return problem.encoding.position(x)
    return centred(problem, values) / problem.feature_scale.span


def forget_features(problem: "Problem") -> None:
    """Drops a black box's remembered features. What its function reads may have changed since."""
    if isinstance(problem.feature_fn, PythonFunction):
        problem.feature_fn.results.clear()


def probe(problem: "Problem") -> FeatureScale | None:
    """Tries `repair` and `features` on random designs, and returns the scale of any features."""
    if problem.repair_fn is None and problem.feature_fn is None:
        return None
    encoding = problem.encoding
    x = repaired(problem, encoding.decode(encoding.axes.sample(np.random.default_rng(0), _PROBES)))
    if not (problem.is_black_box or checks.is_traced(x) or problem.repair_fn is None):
        _checked_repairs(problem, np.asarray(encoding.from_device(x), float))
    if problem.feature_fn is None:
        return None
    values = features(problem, x)
    values = values if checks.is_traced(values) else np.asarray(values, float)
    xp = array_module(values)
    is_finite = xp.isfinite(values)
    lowest = xp.where(is_finite.any(0), xp.where(is_finite, values, xp.inf).min(0), 0)
    span = xp.where(is_finite, values - lowest, 0).max()
    return FeatureScale(lowest, xp.where(span > 0, span, 1.0))
