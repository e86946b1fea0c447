"""From an answer to one design, and the others that reach the same trade-off."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmmo.base import checks
from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem
from jaxmmo.results.modes import Design, Mode, cut, scale, spanning_tree

_BULGE = 0.02
"""A front has a knee if it bulges towards the ideal point by this share of its extent."""


class Alternative(Design):
    """A design, which unpacks as (x, f, mode), and its `distance` from the target.

    That is its largest miss in any objective, as a share of the objective's range in the answer.
    """

    distance: float = 0.0

    def __repr__(self) -> str:
        return f"Design(x={self.x}, f={self.f}, mode={self.mode}, distance={self.distance:.3g})"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Pick:
    """What `Result.choose` returns.

    Attributes:
        x, f, mode: The design, its objectives, and its position in `modes()`.
        design: The same design as your own values, by name.
        alternatives: The other distinct designs that reach this trade-off, nearest first.
        distance: With `near=`, its largest miss, as a share of that objective's range.
    """

    x: np.ndarray
    f: np.ndarray
    mode: int
    design: dict[str, Any]
    alternatives: list[Alternative]
    distance: float

    def __repr__(self) -> str:
        shown = [
            f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {value}"
            for name, value in list(self.design.items())[:6]
        ] + ["..."] * (len(self.design) > 6)
        modes = ", ".join(str(other.mode) for other in self.alternatives)
        return (
            f"Mode {self.mode}: {', '.join(shown)}; f = {', '.join(f'{v:.4g}' for v in self.f)}\n"
            + (f"Alternatives in modes {modes}" if modes else "No other design reaches that")
        )


def per_objective(what: str, given: Any, problem: Problem, unnamed: float) -> np.ndarray:
    """A number for each objective, from a list or a dict by name."""
    if isinstance(given, Mapping):
        checks.keywords("objective", given, problem.objectives)
        named = {name: checks.number(f"{what}[{name!r}]", v) for name, v in given.items()}
        if named:
            return np.array([named.get(name, unnamed) for name in problem.objectives])
    listed = [given] if problem.n_obj == 1 and np.ndim(given) == 0 else given
    if np.shape(listed) != (problem.n_obj,):
        raise InputError(f"{what} must be {problem.n_obj} objective values; got {given!r}")
    return np.array([checks.number(f"each of {what}", value) for value in listed])


def apart(unit: np.ndarray) -> float:
    """Designs of one mode are distinct beyond this, as where a curve folds back."""
    widest = spanning_tree(unit)[1][1:].max(initial=0)
    return max(0.25 * float(np.linalg.norm(np.ptp(unit, axis=0))), 1.5 * widest)


def _misses(f: np.ndarray, target: np.ndarray, span: np.ndarray) -> np.ndarray:
    """A target may leave objectives open, as NaN. A row that has no objectives is never near."""
    named = ~np.isnan(target)
    return np.nan_to_num(np.abs((f - target) / span)[..., named].max(-1), nan=np.inf)


def _reaching(
    found: Sequence[Mode], centre: np.ndarray, tolerance: float, span: np.ndarray, problem: Problem
) -> list[Alternative]:
    designs = []
    for number, mode in enumerate(found):
        miss, unit = _misses(mode.f, centre, span), problem.encoding.unit(mode.x)
        if len(near := np.flatnonzero(miss <= tolerance)):
            labels = cut(*spanning_tree(unit[near]), apart(unit))
            for label in range(labels.max() + 1):
                best = min(near[labels == label], key=miss.__getitem__)
                designs.append(Alternative(mode.x[best], mode.f[best], number))
                designs[-1].distance = float(miss[best])
    return sorted(designs, key=lambda design: design.distance)


def alternatives(
    found: Sequence[Mode], target: np.ndarray, tolerance: float, problem: Problem, height: float
) -> list[Alternative]:
    """Where nothing reaches the target: the nearest design, and those that match it."""
    if not found:
        return []
    f = np.concatenate([mode.f for mode in found])
    span = scale(np.nan_to_num(f), height)
    if designs := _reaching(found, target, tolerance, span, problem):
        return designs
    designs = _reaching(found, f[_misses(f, target, span).argmin()], tolerance, span, problem)
    for design in designs:
        design.distance = float(_misses(design.f, target, span))
    return sorted(designs, key=lambda design: design.distance)


def _balanced(cost: np.ndarray, weights: np.ndarray) -> int:
    """Tchebycheff's rule, which unlike a weighted sum can reach any part of a front."""
    return int(((cost * weights).max(1) + 1e-3 * cost @ (weights + 1e-3)).argmin())


def _knee(cost: np.ndarray) -> int:
    """The point farthest from the plane through the front's ends; or, on a front that does not
    bulge, the most balanced."""
    total = cost.sum(1)
    bulges = total[cost.argmax(0)].min() - total.min() > _BULGE
    return int(total.argmin()) if bulges else _balanced(cost, np.ones(cost.shape[1]))


def choose(
    found: Sequence[Mode],
    violation: np.ndarray,
    weights: Any,
    near: Any,
    tolerance: float,
    problem: Problem,
    height: float = np.inf,
) -> Pick:
    """`violation` has a value for each row of the answer. `height` is as in `modes.scale`."""
    import moocore

    if weights is not None and near is not None:
        raise InputError("give weights or near, but not both")
    if not any(np.isfinite(mode.f).all(1).any() for mode in found):
        raise InputError("this result has no evaluated design to choose")
    x, f, rows = (np.concatenate([getattr(m, k) for m in found]) for k in ("x", "f", "rows"))
    modes = np.repeat(np.arange(len(found)), [mode.size for mode in found])
    span, cost = scale(np.nan_to_num(f), height), f * np.where(problem.maximize, -1.0, 1.0)
    violation = np.where(np.isfinite(f).all(1), violation[rows], np.inf)
    allowed, distance = np.flatnonzero(violation <= max(violation.min(), 0)), 0.0
    if problem.n_obj > 1:
        allowed = allowed[moocore.is_nondominated(cost[allowed], keep_weakly=True)]
    extent = np.ptp(cost[allowed], axis=0)
    cost = (cost[allowed] - cost[allowed].min(0)) / np.where(extent > 0, extent, 1)
    if near is not None:
        misses = _misses(f[allowed], per_objective("near", near, problem, np.nan), span)
        row, distance = allowed[misses.argmin()], float(misses.min())
    elif weights is not None:
        shares = per_objective("weights", weights, problem, 0)
        if (shares < 0).any() or not shares.any():
            raise InputError(f"weights must be at least 0, and not all 0; got {weights!r}")
        row = allowed[_balanced(cost, shares / shares.sum())]
    else:
        row = allowed[_knee(cost)]
    others = _reaching(found, f[row], tolerance, span, problem)
    own = [i for i, other in enumerate(others) if other.mode == modes[row]][0]
    del others[own]
    return Pick(x[row], f[row], int(modes[row]), problem.design(x[row]), others, distance)
