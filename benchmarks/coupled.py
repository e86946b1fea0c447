"""Atlas on problems whose variables are coupled: rotated valleys, and an optical filter.

python benchmarks/coupled.py

Each run on the valleys has centres and rotations of its own, from its seed. Atlas was developed on
other valleys, and on the same filter, with seeds from 1000.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from common import report
from scipy.spatial import KDTree
from scipy.stats import ortho_group

import jaxmmo as mmo

SEEDS = 11
REACH = 0.1
"""A segment, which is 2 long, is found if the answer is this near to its points on average."""
ABLATIONS: dict[str, dict[str, Any]] = {
    "": {},
    "hill-valley test": {"filling": mmo.emitters.SubsetFilling(test=None)},
    "weighted-sum ES": {"rugged_search": None},
}
"""The arguments that leave out the two parts that are meant for problems like these."""


def _valleys(x: Any, data: dict[str, Any]) -> Any:
    z = (data["frames"] * (x - data["centres"])[:, None]).sum(-1)
    height = ((z[:, 1:] * data["steepness"]) ** 2).sum(1)
    k = jnp.argmin(height + jnp.maximum(jnp.abs(z[:, 0]) - 1, 0) ** 2)
    return (z[k, 0] + jnp.array([1, -1])) ** 2 + height[k]


def segments(
    n_var: int, condition: float = 1000, rotated: bool = True, count: int = 4, seed: int = 5
) -> tuple[mmo.Problem, np.ndarray]:
    """Equivalent Pareto segments at the bottom of quadratic valleys, and 100 points of each."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform(-3, 3, (count, n_var))
    frames = np.stack(
        [ortho_group.rvs(n_var, random_state=rng) if rotated else np.eye(n_var) for _ in centres]
    )
    steepness = condition ** np.linspace(0, 0.5, n_var - 1)
    data = {"centres": centres, "frames": frames, "steepness": steepness}
    subsets = centres[:, None] + np.linspace(-1, 1, 100)[:, None] * frames[:, None, 0]
    return mmo.Problem(_valleys, [-5] * n_var, [5] * n_var, data=data), subsets


def distances_to(subsets: np.ndarray, x: np.ndarray) -> np.ndarray:
    """For each subset, the mean distance from its points to the nearest solution."""
    return KDTree(x).query(subsets)[0].mean(-1)


def dichroic_filter() -> mmo.Problem:
    """20 layers that reflect blue and pass red: the RMS error in percent, and the thickness."""
    index = np.array([1.46, 2.35] * 10)
    wavelength = np.r_[np.linspace(420, 520, 14), np.linspace(580, 700, 14)]

    def through_layer(fields: Any, layer: Any) -> Any:
        (e, h), (n, thickness) = fields, layer
        phase = 2 * jnp.pi * n * thickness / wavelength
        cos, sin = jnp.cos(phase), jnp.sin(phase)
        return (cos * e + 1j * sin / n * h, 1j * n * sin * e + cos * h), None

    def objectives(thickness: Any) -> Any:
        one = jnp.ones(len(wavelength), jnp.complex64)
        (e, h), _ = jax.lax.scan(through_layer, (one, 1.52 * one), (index, thickness), reverse=True)
        r = (e - h) / (e + h)
        error = r.real**2 + r.imag**2 - (wavelength < 550)
        return jnp.stack([100 * jnp.sqrt(jnp.mean(error**2)), thickness.sum()])

    return mmo.Problem(objectives, [10] * 20, [200] * 20, objectives=["error", "thickness"])


def segments_row(n_var: int, gradients: bool = False, without: str = "") -> dict[str, Any]:
    distances, n_modes, atlas = [], [], mmo.Atlas(gradients=gradients, **ABLATIONS[without])
    for seed in range(SEEDS):
        problem, subsets = segments(n_var, seed=seed)
        run = mmo.minimize(problem, atlas, evaluations=5000 * n_var, seed=seed)
        distances.append(distances_to(subsets, run.x[run.mask]))
        n_modes.append(len(run.modes()))
    return {
        "variables": n_var,
        "gradients": gradients,
        "without": without,
        "subsets found": float(np.mean(np.array(distances) < REACH)),
        "median distance": float(np.median(distances)),
        "runs with four modes": float(np.mean(np.array(n_modes) == 4)),
    }


def filter_row(gradients: bool, without: str = "") -> dict[str, Any]:
    atlas = mmo.Atlas(gradients=gradients, **ABLATIONS[without])
    errors = (
        mmo.minimize(dichroic_filter(), atlas, evaluations=100_000, seeds=SEEDS).f[..., 0].min(1)
    )
    summary = {"median": np.median(errors), "best seed": errors.min(), "worst seed": errors.max()}
    row = {"gradients": gradients, "without": without}
    return row | {name: float(value) for name, value in summary.items()}


if __name__ == "__main__":
    valleys = f"Four rotated segments of condition 1,000, at 5,000 D evaluations, {SEEDS} runs"
    errors = f"The filter's least error in percent, at 100,000 evaluations, {SEEDS} seeds"
    tables = {valleys: [segments_row(n_var) for n_var in (5, 10, 30)]}
    tables[valleys] += [segments_row(10, True), segments_row(30, without="hill-valley test")]
    tables[errors] = [filter_row(False), filter_row(True), filter_row(False, "weighted-sum ES")]
    report("coupled", tables)
