"""Estimates each trial's mean loss, and how much each parameter matters to it.

A Gaussian process is fitted to the trials, with a length scale for each parameter. A parameter's
importance is its total Sobol index in that model: the share of the variance over the whole space
that would vanish if the parameter, with all its interactions, had no effect.
"""

import numpy as np
from jaxtyping import Float
from scipy import linalg, optimize

from jaxmmo.experiments.tuning.space import Points, SearchSpace

_MAX_TRIALS = 400
"""The model is fitted to at most this many trials, since its cost grows with their cube."""
_SAMPLES = 2048
"""The number of random points from which the Sobol indices are estimated."""
_PRIOR_SPREAD = 2.0
"""The standard deviation of the prior on the logarithm of each of the model's parameters."""
_EFFECT_STEPS = 200
"""The most steps in which the effects of trials and of instances are fitted in turn."""


def trial_effects(trial: np.ndarray, instance: np.ndarray, loss: np.ndarray) -> np.ndarray:
    """Fits loss = effect of the trial + effect of the instance, and returns the first by trial.

    Trials were run on different instances, so their plain means cannot be compared. The arguments
    have an entry for each run. A trial with no run has the effect NaN.
    """

    def means(group: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values) / np.maximum(np.bincount(group), 1)

    effects = np.zeros(trial.max() + 1)
    for _ in range(_EFFECT_STEPS):
        of_instances = means(instance, loss - effects[trial])
        effects, before = means(trial, loss - of_instances[instance]), effects
        if np.abs(effects - before).max() < 1e-9:
            break
    return np.where(np.bincount(trial) > 0, effects, np.nan)


def _squared_gaps(a: Points, b: Points, is_unordered: np.ndarray) -> np.ndarray:
    """The squared difference in each coordinate. All options of an unordered choice are 1 apart."""
    gaps = a[:, None] - b
    return np.where(is_unordered, gaps != 0, gaps**2)


def _fit(gaps: np.ndarray, y: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Finds the most probable parameters of a squared-exponential kernel.

    The noise of a trial is a constant plus a variance that falls with its number of runs.

    Returns:
        Each parameter's inverse squared length scale, and each trial's weight in the prediction.
    """
    n_trials, _, n_parameters = gaps.shape
    start = np.log([*[3 / n_parameters] * n_parameters, 1, 0.03, 0.3])
    noise_shapes = np.stack([np.ones(n_trials), 1 / runs])

    def covariances(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rates, size, noises = np.exp(logs[:-3]), np.exp(logs[-3]), np.exp(logs[-2:])
        kernel, noise = size * np.exp(-gaps @ rates), noises[:, None] * noise_shapes
        return kernel, noise, kernel + np.diag(noise.sum(0))

    def cost_and_gradient(logs: np.ndarray) -> tuple[float, np.ndarray]:
        kernel, noise, total = covariances(logs)
        factor = linalg.cho_factor(total)
        inverse = linalg.cho_solve(factor, np.eye(n_trials))
        weights = inverse @ y
        by_entry = (inverse - np.outer(weights, weights)) / 2  # The derivative by `total`.
        weighted = by_entry * kernel
        by_rate = -np.exp(logs[:-3]) * np.tensordot(weighted, gaps)
        gradient = np.array([*by_rate, weighted.sum(), *(noise @ np.diag(by_entry))])
        cost = y @ weights / 2 + np.log(np.diag(factor[0])).sum()
        # A weak prior keeps one of two parameters that were varied together from taking all.
        deviation = (logs - start) / _PRIOR_SPREAD
        return cost + deviation @ deviation / 2, gradient + deviation / _PRIOR_SPREAD

    bounds = np.log([*[(1e-4, 50)] * n_parameters, (1e-3, 30), (1e-4, 2), (1e-4, 30)])
    options = {"maxiter": 50}
    logs = optimize.minimize(cost_and_gradient, start, jac=True, bounds=bounds, options=options).x
    return np.exp(logs[:-3]), np.exp(logs[-3]) * linalg.solve(covariances(logs)[2], y)


def total_indices(
    space: SearchSpace, points: Points, losses: np.ndarray, runs: np.ndarray
) -> Float[np.ndarray, " parameter"]:
    """The importance of each parameter, from 0 to about 1, by Jansen's estimator.

    Args:
        space: The space of the trials.
        points, losses, runs: Each trial's point, its estimated mean loss and its number of runs.
    """
    if len(points) < 3 or not np.ptp(losses):
        return np.zeros(len(space))
    kept = np.unique(np.linspace(0, len(points) - 1, _MAX_TRIALS).astype(int))
    points, y = points[kept], (losses[kept] - losses[kept].mean()) / losses.std()
    rates, weights = _fit(_squared_gaps(points, points, space.is_unordered), y, runs[kept])
    first, second = space.rounded(np.random.default_rng(0).random((2, _SAMPLES, len(space))))

    def exponent(samples: Points, i: int) -> np.ndarray:
        gaps = _squared_gaps(samples[:, [i]], points[:, [i]], space.is_unordered[[i]])
        return rates[i] * gaps[..., 0]

    total = sum(exponent(first, i) for i in range(len(space)))
    predicted = np.exp(-total) @ weights
    redrawn = np.array(
        [
            np.exp(exponent(first, i) - exponent(second, i) - total) @ weights
            for i in range(len(space))
        ]
    )
    # Dividing by the variance of the trials too keeps a model of mere noise from looking important.
    variance = max(predicted.var(), 0.1)
    return np.minimum(((redrawn - predicted) ** 2).mean(1) / (2 * variance), 1)
