"""RWMMOP4 and RWMMOP9, two real-world multimodal problems of Li, Wang, Zhang & Lu (2026).

Source: the MATLAB files and the metadata in the authors' repository, github.com/Wenhua-Li/RWMMOP,
which is under the MIT licence. The values were not compared with those of that code. The
objectives here are in their own units, whereas the authors normalise them.
"""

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

_PHASES = np.pi * np.outer(np.arange(8), np.cos(np.radians([*np.arange(0, 75, 0.25), 40])))
"""The phase of each element in each direction. The pattern is symmetric about 90°, so only one side
is needed. The last direction is that of the null, and the others are those of the side lobes."""


def _antenna(x: Array) -> Array:
    """RWMMOP4: the amplitudes of a linear antenna array of eight elements.

    The objectives, in decibels, are the highest side lobe and how far the null is from -60 dB.
    """
    real, imaginary = (
        sum(a * row for a, row in zip(x, wave(_PHASES), strict=True)) for wave in (np.cos, np.sin)
    )
    power = (real**2 + imaginary**2) / x.sum() ** 2
    side_lobe, null = 10 * jnp.log10(jnp.maximum(jnp.stack([power[:-1].max(), power[-1]]), 1e-24))  # type: ignore[index]
    return jnp.stack([side_lobe, abs(null + 60)])


def _array_null() -> Problem:
    """The ideal and nadir points are those of the authors' best known front."""
    problem = Problem(
        BuiltInFunction(_antenna), [0.2] * 8, 1, objectives=["side lobe", "null error"]
    )
    return problem.unchecked(
        reference=Reference(extent=((-19.83449, 0.00024), (-19.45442, 29.56818)))
    )


_TARGET_VALUES = np.array([12, 10, 9, 8, 7, 6])
"""The value of destroying each target in RWMMOP9."""
_MAX_SHOTS = 5
"""The most shots that may be fired at one target."""
_STOCK = np.array([4, 4, 6, 6, 8, 8])
"""The number of shots that each weapon has."""
_PRICE = np.array([6, 4, 2, 2, 1, 1])
"""The cost of one shot of each weapon."""
_HIT_PERCENT = np.repeat(
    [
        [85, 80, 75, 70, 65, 60],
        [60, 65, 70, 65, 60, 55],
        [0, 0, 55, 60, 65, 60],
        [0, 30, 45, 50, 55, 50],
    ],
    [1, 1, 2, 2],
    0,
)
"""For each weapon and target, the chance in percent that one shot destroys it. The third and fourth
weapons are identical, and so are the fifth and sixth."""


def _assignment(x: Array) -> Outcome:
    """RWMMOP9: how many shots each of six weapons fires at each of six targets.

    The objectives are the expected value destroyed, negated, and the cost. Shots beyond a weapon's
    stock are not fired, and those at the last targets are dropped first.
    """
    fired = jnp.diff(jnp.minimum(jnp.cumsum(x.reshape(6, 6), 1), _STOCK[:, None]), prepend=0)
    destroyed = -jnp.expm1((fired * np.log1p(-_HIT_PERCENT / 100)).sum(0))
    f = jnp.stack([-(_TARGET_VALUES * destroyed).sum(), (fired.sum(1) * _PRICE).sum()])
    return Outcome(f=f, g=fired.sum(0) - _MAX_SHOTS)


@functools.cache
def _assignment_front() -> np.ndarray:
    """The exact front, by dynamic programming over the targets.

    `best` holds the greatest value for each number of shots used of each kind of weapon. Identical
    weapons count as one kind.
    """
    kinds = [0, 1, 2, 4]  # One weapon of each distinct kind.
    shape = 5, 5, 13, 17  # The stock of each kind, plus one.
    best = np.full(shape, -np.inf)
    best[0, 0, 0, 0] = 0
    allocations = [
        s for s in itertools.product(*map(range, np.minimum(shape, 6))) if sum(s) <= _MAX_SHOTS
    ]
    for value, hits in zip(_TARGET_VALUES, _HIT_PERCENT[kinds].T, strict=True):
        before = best.copy()
        for shots in allocations:
            reachable = best[tuple(slice(k, None) for k in shots)]
            gain = value * (1 - np.prod((1 - hits / 100) ** shots))
            np.maximum(reachable, before[tuple(map(slice, reachable.shape))] + gain, out=reachable)
    cost = np.tensordot(_PRICE[kinds], np.indices(shape), 1)
    best_value = np.array([best[cost <= budget].max() for budget in range(cost.max() + 1)])
    steps = np.flatnonzero(np.diff(best_value, prepend=-1) > 1e-12)
    return np.column_stack([-best_value[steps], steps])


def _weapons() -> Problem:
    problem = Problem(
        BuiltInFunction(_assignment),
        [0] * 36,
        np.repeat(_STOCK, 6),
        integer=True,
        objectives=["negative worth", "cost"],
    )
    return problem.unchecked(reference=Reference(front=lambda n: _assignment_front()))


PROBLEMS: dict[str, Factory] = {"RWMMOP4": _array_null, "RWMMOP9": _weapons}
