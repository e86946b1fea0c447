"""The space of parameters that a tuning searches, and the algorithm at each of its points.

A point has a coordinate from 0 to 1 for each parameter. A `Real` is spread evenly over that range,
or its logarithm is. Each value of an `Integer` or a `Choice` has an interval of equal length.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmmo.algorithms import Algorithm
from jaxmmo.base import checks
from jaxmmo.base.errors import InputError, UnusedParameter
from jaxmmo.base.module import Module
from jaxmmo.experiments import configurations
from jaxmmo.problems.variables import Choice, Integer, Real

Points = Float[np.ndarray, "*point parameter"]
Range = Real | Integer | Choice


def _checked_range(name: str, given: object) -> Range:
    if not isinstance(given, Real | Integer | Choice):
        raise InputError(
            f"space[{name!r}] must be a Real(lower, upper), an Integer(lower, upper) or a "
            f"Choice([...]); got {given!r}"
        )
    if given.shape != () or getattr(given, "periodic", False):
        raise InputError(f"space[{name!r}] must be one number with two ends; got {given!r}")
    return given


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_same(a: object, b: object) -> bool:
    """Numbers are compared by value, and parts, which have no equality, by their settings."""
    return a == b if _is_number(a) and _is_number(b) else repr(a) == repr(b)


def _count(values: Range) -> int:
    """The number of values, or 0 if they are continuous."""
    if isinstance(values, Choice):
        return len(values.options)
    return int(values.upper - values.lower) + 1 if isinstance(values, Integer) else 0


class SearchSpace:
    """The ranges of some parameters of an algorithm.

    A parameter is inactive at a point where it would have no effect, such as "variation.f" where
    the chosen variation has no `f`.

    Attributes:
        algorithm: The starting algorithm, which gives the values of all other parameters.
        ranges: The range of each parameter, by name.
        counts: For each parameter, its number of values, or 0 if it is continuous.
        is_unordered: Which parameters are choices whose options have no order.
        sets_shape: Which parameters need a compiled program for each of their values.
    """

    def __init__(self, algorithm: Algorithm, space: Mapping[str, Any]) -> None:
        if not isinstance(space, Mapping) or not space:
            raise InputError(f"space must be like {{'eta_c': mmo.Real(1, 100)}}; got {space!r}")
        self.algorithm = algorithm
        self.ranges = {name: _checked_range(name, given) for name, given in space.items()}
        self.counts = np.array([_count(values) for values in self.ranges.values()])
        self.is_unordered = np.array(
            [isinstance(values, Choice) and not values.ordered for values in self.ranges.values()]
        )
        self._paths: dict[str, configurations.FieldPath] = {}
        static = set()
        for variant in self._variants():
            for name, path in configurations.parameter_names(variant).items():
                if self._paths.setdefault(name, path) == path and configurations.is_static(
                    variant, path
                ):
                    static.add(name)
        checks.keywords("parameter to tune", self.ranges, self._paths)
        configurations.check_distinct(self.ranges, self._paths)
        self.sets_shape = np.array(
            [
                name in static or not all(map(_is_number, getattr(values, "options", ())))
                for name, values in self.ranges.items()
            ]
        )

    def _variants(self) -> list[Algorithm]:
        """The algorithm, and a copy with each part that can be chosen, whose fields have names."""
        return [self.algorithm] + [
            self.algorithm.unchecked(**{name: option})
            for name, values in self.ranges.items()
            if name in vars(self.algorithm)
            for option in getattr(values, "options", ())
            if isinstance(option, Module)
        ]

    def __len__(self) -> int:
        return len(self.ranges)

    def rounded(self, points: Points) -> Points:
        """The points, with each discrete coordinate moved to the middle of its value's interval."""
        counts = np.maximum(self.counts, 1)
        middles = (np.minimum(np.floor(points * counts), counts - 1) + 0.5) / counts
        return np.where(self.counts > 0, middles, points)

    def values(self, point: Points) -> dict[str, Any]:
        """The value of each parameter at a point. A real value is rounded to four digits."""
        result: dict[str, Any] = {}
        for (name, values), count, u in zip(self.ranges.items(), self.counts, point, strict=True):
            index = int(min(u * count, count - 1))
            if isinstance(values, Choice):
                result[name] = values.options[index]
            elif isinstance(values, Integer):
                result[name] = int(values.lower) + index
            else:
                low, high = values.lower, values.upper
                exact = low * (high / low) ** u if values.log else low + (high - low) * u
                # The digits are counted from the range if that is narrow, so that none is lost.
                extra = int(np.log10(max(abs(exact) / (high - low), 1))) if high > low else 16
                result[name] = float(np.clip(float(f"{exact:.{4 + extra}g}"), low, high))
        return result

    def starting_values(self) -> dict[str, Any]:
        """The value of each parameter that the starting algorithm has."""
        own = configurations.parameter_names(self.algorithm)
        return {
            name: configurations.value_at(self.algorithm, own[name])
            for name in self.ranges
            if own.get(name) == self._paths[name]
        }

    def starting_point(self) -> Points:
        """The point nearest to the starting algorithm, with NaN where no value is like its own."""
        point, own = np.full(len(self), np.nan), self.starting_values()
        for i, (name, values) in enumerate(self.ranges.items()):
            value: Any = own.get(name)
            if isinstance(values, Choice):
                alike = [k for k, option in enumerate(values.options) if _is_same(option, value)]
                point[i] = (alike[0] + 0.5) / self.counts[i] if alike else np.nan
            elif _is_number(value):
                ends = np.array([values.lower, values.upper], float)
                if isinstance(values, Integer):
                    point[i] = np.interp(value, ends + [-0.5, 0.5], [0, 1])
                elif values.log:
                    point[i] = np.interp(np.log(max(value, ends[0])), np.log(ends), [0, 1])
                else:
                    point[i] = np.interp(value, ends, [0, 1])
        return self.rounded(point)

    def contains_start(self) -> bool:
        """Whether the starting algorithm has a value within its range for every parameter."""
        own = self.starting_values()
        return not np.isnan(self.starting_point()).any() and all(
            isinstance(values, Choice) or values.lower <= own[name] <= values.upper
            for name, values in self.ranges.items()
        )

    def algorithm_with(self, values: Mapping[str, Any]) -> tuple[Algorithm, dict[str, Any]]:
        """The algorithm with these values, and those of them that are active.

        Raises:
            InputError: If the algorithm does not accept the values.
        """
        own_fields = {k: v for k, v in values.items() if len(self._paths[k]) == 1}
        present = configurations.parameter_names(self.algorithm.unchecked(**own_fields)).values()
        active = {name: value for name, value in values.items() if self._paths[name] in present}
        changes = {self._paths[name]: value for name, value in active.items()}
        while True:
            try:
                return configurations.with_changes(self.algorithm, changes), active
            except UnusedParameter as error:
                # The algorithm accepts a parameter without effect only at its default value.
                path, default = (error.parameter,), getattr(type(self.algorithm), error.parameter)
                if changes.get(path) is default:
                    raise
                changes[path] = default
                active.pop(error.parameter, None)
