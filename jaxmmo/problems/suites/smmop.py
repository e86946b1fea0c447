"""The sparse, large-scale problems SMMOP1 to SMMOP8 (Tian et al. 2021).

The defaults are those of PlatEMO, and the values were checked against its MATLAB code.

In each Pareto subset, one block of the distance variables is at π/3, and all the others are at 0.
`sparsity` is the fraction of them in a block, and `subsets` is the number of blocks.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmmo.base import checks
from jaxmmo.problems import arguments
from jaxmmo.problems.problem import Problem
from jaxmmo.problems.reference import Subset, unit_cube_points
from jaxmmo.problems.suites.builtin import Factory, benchmark, front_products

PI = math.pi
_LANDSCAPES = (
    lambda t: t**2,
    lambda t: 2 * t**2 + jnp.sin(2 * PI * t) ** 2,
    lambda t: -t - 4 * jnp.expm1(-100 * t**2),
    lambda t: abs(t) + jnp.sin(2 * PI * t) ** 2,
    lambda t: jnp.exp2(t**2) * jnp.sin(6 * PI * t) ** 2 + t**2,
)
"""The functions that g sums over the variables. t is the difference from the optimal value."""
_FRONTS = (
    lambda p: front_products(p, 1 - p),
    lambda p: front_products(1 - jnp.cos(PI / 2 * p), 1 - jnp.sin(PI / 2 * p)),
    lambda p: front_products(jnp.cos(PI / 2 * p), jnp.sin(PI / 2 * p)),
)
"""The linear, convex and concave fronts, as functions of the position variables."""
_MEMBERS = (0, 1, 0), (0, 2, 0), (1, 2, 0), (0, 3, 1), (0, 4, 1), (1, 3, 1), (1, 4, 2), (3, 4, 2)
"""For each problem, the indices of its landscapes inside and outside a block, and of its front."""


def _objectives(x: Array, data: dict[str, Array]) -> Array:
    blocks, (inside, outside, front) = data["blocks"], data["member"]
    p, distance_vars = jnp.split(x, [len(x) - blocks.shape[1]])
    in_block = jax.lax.switch(inside, _LANDSCAPES, distance_vars - PI / 3)
    off_block = jax.lax.switch(outside, _LANDSCAPES, distance_vars)
    g = jnp.where(blocks, in_block, off_block).sum(1).min()
    return (1 + g / len(distance_vars)) * jax.lax.switch(front, _FRONTS, p)


def _smmop(member: tuple[int, int, int]) -> Factory:
    def build(n_obj: int = 2, n_var: int = 100, sparsity: float = 0.1, subsets: int = 4) -> Problem:
        m = arguments.checked_size("n_obj", n_obj, 2)
        n_distance = arguments.checked_size("n_var", n_var, m + 1) - m + 1
        block_size = math.ceil(checks.number("sparsity", sparsity, 1e-9, 1) * (n_distance - 1))
        subsets = checks.whole_number("subsets", subsets, 1, n_distance // block_size)
        # Row k marks the distance variables that are not 0 in subset k.
        blocks = np.arange(n_distance) // block_size == np.arange(subsets)[:, None]

        def sample(block: np.ndarray, n: int) -> np.ndarray:
            p = unit_cube_points(n, m - 1)
            return np.column_stack([p, np.tile(block * PI / 3, (len(p), 1))])

        pareto_subsets = [Subset(functools.partial(sample, block)) for block in blocks]
        box = [0] * (m - 1) + [-1] * n_distance, [1] * (m - 1) + [2] * n_distance
        data = {"blocks": blocks, "member": np.array(member, np.int32)}
        return benchmark(_objectives, *box, pareto_subsets, data)

    return build


PROBLEMS: dict[str, Factory] = {f"SMMOP{i}": _smmop(m) for i, m in enumerate(_MEMBERS, 1)}
