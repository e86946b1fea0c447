"""Two of the real-world multimodal problems of Li, Wang, Zhang & Lu (2026), in their own units."""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.base.outcome import Outcome
from jaxmmo.problems.function import BuiltInFunction
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Reference
from jaxmmo.problems.suites.builtin import Factory

# The pattern is symmetric about broadside, so one side serves. The last angle is the null's.
_PHASES = np.pi * np.outer(np.arange(8), np.cos(np.radians([*np.arange(0, 75, 0.25), 40])))


def _antenna(x: Array) -> Array:
    """The highest side lobe of eight elements, and how far the null is from -60, in decibels."""
    real, imaginary = (
        sum(a * row for a, row in zip(x, wave(_PHASES), strict=True)) for wave in (np.cos, np.sin)
    )
    power = (real**2 + imaginary**2) / x.sum() ** 2
    lobe, null = 10 * jnp.log10(jnp.maximum(jnp.stack([power[:-1].max(), power[-1]]), 1e-24))  # type: ignore[index]
    return jnp.stack([lobe, abs(null + 60)])


def _array_null() -> Problem:
    """Its extent is that of the authors' best known front."""
    problem = Problem(
        BuiltInFunction(_antenna), [0.2] * 8, 1, objectives=["side lobe", "null error"]
    )
    return problem.unchecked(
        reference=Reference(extent=((-19.83449, 0.00024), (-19.45442, 29.56818)))
    )


_WORTH, _SALVO = np.array([12, 10, 9, 8, 7, 6]), 5
_STOCK, _PRICE = np.array([4, 4, 6, 6, 8, 8]), np.array([6, 4, 2, 2, 1, 1])
# For each weapon and target, the chance in percent of one shot. Two pairs of weapons are twins.
_HITS = np.repeat(
    [
        [85, 80, 75, 70, 65, 60],
        [60, 65, 70, 65, 60, 55],
        [0, 0, 55, 60, 65, 60],
        [0, 30, 45, 50, 55, 50],
    ],
    [1, 1, 2, 2],
    0,
)


def _assignment(x: Array) -> Outcome:
    """Shots beyond a weapon's stock are not fired: those at the last targets go first."""
    fired = jnp.diff(jnp.minimum(jnp.cumsum(x.reshape(6, 6), 1), _STOCK[:, None]), prepend=0)
    stopped = -jnp.expm1((fired * np.log1p(-_HITS / 100)).sum(0))
    f = jnp.stack([-(_WORTH * stopped).sum(), (fired.sum(1) * _PRICE).sum()])
    return Outcome(f=f, g=fired.sum(0) - _SALVO)


@functools.cache
def _assignment_front() -> np.ndarray:
    """Exact: the most worth for each use of the stock, a target at a time, with twins pooled."""
    kinds, shape = [0, 1, 2, 4], (5, 5, 13, 17)
    best = np.full(shape, -np.inf)
    best[0, 0, 0, 0] = 0
    salvos = [s for s in itertools.product(*map(range, np.minimum(shape, 6))) if sum(s) <= _SALVO]
    for worth, hits in zip(_WORTH, _HITS[kinds].T, strict=True):
        before = best.copy()
        for salvo in salvos:
            into = best[tuple(slice(k, None) for k in salvo)]
            gain = worth * (1 - np.prod((1 - hits / 100) ** salvo))
            np.maximum(into, before[tuple(map(slice, into.shape))] + gain, out=into)
    cost = np.tensordot(_PRICE[kinds], np.indices(shape), 1)
    most = np.array([best[cost <= budget].max() for budget in range(cost.max() + 1)])
    steps = np.flatnonzero(np.diff(most, prepend=-1) > 1e-12)
    return np.column_stack([-most[steps], steps])


def _weapons() -> Problem:
    labels = {"integer": True, "objectives": ["negative worth", "cost"]}
    problem = Problem(BuiltInFunction(_assignment), [0] * 36, np.repeat(_STOCK, 6), **labels)  # type: ignore[arg-type]
    return problem.unchecked(reference=Reference(front=lambda n: _assignment_front()))


PROBLEMS: dict[str, Factory] = {"RWMMOP4": _array_null, "RWMMOP9": _weapons}
