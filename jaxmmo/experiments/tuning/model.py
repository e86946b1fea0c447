"""A Gaussian process of the losses, which pools the runs of trials that lie near each other.

    loss of a run = f(point of its trial) + offset of its trial + effect of its instance + noise

`f` has a Matérn 3/2 kernel with a length scale for each parameter. Scores often jump at some value
of a parameter, and a smoother kernel overshoots after a jump, which makes a false minimum there.
The offsets allow for what `f` cannot follow. The effects of the instances are eliminated exactly,
so that only differences between runs with the same problem and seed inform the model.

A parameter's importance is its total Sobol index in `f`: the share of the variance over the whole
space that would vanish if the parameter, with all its interactions, had no effect.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg, optimize

from jaxmmo.experiments.tuning.space import Points, SearchSpace

_MAX_TRIALS = 360
"""The model is fitted to at most this many trials, since its cost grows with their cube."""
_PRIOR_SPREAD = 2.0
"""The standard deviation of the prior on the logarithm of each of the kernel's parameters."""
_MAX_STEPS = 12
"""The steps of L-BFGS that fit the kernel's parameters."""
_SAMPLES = 2048
"""The number of random points from which the Sobol indices are estimated."""


class Observations(NamedTuple):
    """The runs of the races.

    Attributes:
        points: The point of each trial. It is NaN for a trial that does not lie in the space.
        trial, instance, loss: The numbers of each run's trial and instance, and its finite loss.
    """

    points: Points
    trial: Int[np.ndarray, " run"]
    instance: Int[np.ndarray, " run"]
    loss: Float[np.ndarray, " run"]


def _means(group: np.ndarray, values: np.ndarray, count: int = 0) -> np.ndarray:
    return np.bincount(group, values, count) / np.maximum(np.bincount(group, minlength=count), 1)


def _correlation(squared: np.ndarray) -> np.ndarray:
    """The kernel at these scaled, squared distances. NaN stands for unrelated points."""
    distance = np.sqrt(3 * np.maximum(squared, 0))
    return np.nan_to_num((1 + distance) * np.exp(-distance))


def _fitted_trials(runs: np.ndarray) -> np.ndarray:
    """The trials to fit: half are those with the most runs, and half are spread over the rest."""
    order = np.argsort(-runs, stable=True)[: np.count_nonzero(runs)]
    most, rest = order[: _MAX_TRIALS // 2], np.sort(order[_MAX_TRIALS // 2 :])
    spread = np.linspace(0, len(rest) - 1, min(len(rest), _MAX_TRIALS // 2)).astype(int)
    return np.sort(np.concatenate([most, rest[spread]]))


def _likelihood(
    trial: np.ndarray, instance: np.ndarray, loss: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """What the runs say about the trials' effects e, once the instances' are eliminated.

    Returns:
        A and b of the log-likelihood b e - e A e / 2, with e in units of the third value. That is
        the standard deviation of the losses within an instance.
    """
    counts = np.zeros((trial.max() + 1, instance.max() + 1))
    np.add.at(counts, (trial, instance), 1)
    centred = loss - _means(instance, loss)[instance]
    scale = float(centred.std()) or 1.0
    precision = np.diag(counts.sum(1)) - (counts / np.maximum(counts.sum(0), 1)) @ counts.T
    sums = np.bincount(trial, centred / scale)
    # The noise is what is left when every trial has an effect of its own. One imagined residual of
    # size 1 is added, since with very few runs there may be none.
    explained = sums @ linalg.solve(precision + 1e-6 * np.eye(len(sums)), sums)
    freedom = len(loss) - len(sums) - len(np.unique(instance)) + 1
    noise = max((((centred / scale) ** 2).sum() - explained + 1) / (max(freedom, 0) + 1), 1e-3)
    return precision / noise, sums / noise, scale


class Model:
    """The Gaussian process, fitted to some observations.

    Attributes:
        effects: The estimated mean loss of each trial, up to a constant that all share.
        measured: The same from each trial's own runs alone, or NaN if it has none.
    """

    def __init__(self, space: SearchSpace, seen: Observations, like: "Model | None" = None) -> None:
        """Fits the model. The kernel's parameters are taken from `like`, if that is given."""
        n_trials = len(seen.points)
        runs = np.bincount(seen.trial, minlength=n_trials)
        fitted = _fitted_trials(runs)
        self._space, self._points = space, seen.points[fitted]
        is_used = np.isin(seen.trial, fitted)
        trial = fitted.searchsorted(seen.trial[is_used])
        self._precision, self._sums, self._scale = _likelihood(
            trial, seen.instance[is_used], seen.loss[is_used]
        )
        self._log_parameters: np.ndarray = (
            like._log_parameters if like else self._most_probable_logs()
        )
        smooth, offsets = self._covariances(
            self._log_parameters, self._squared_distances(self._points)
        )
        system = np.eye(len(fitted)) + self._precision @ (smooth + np.diag(offsets))
        self._weights = linalg.solve(system, self._sums)
        self.effects = self.predict(seen.points)
        self.effects[fitted] += self._scale * offsets * self._weights
        of_instances = _means(seen.instance, seen.loss - self.effects[seen.trial])
        measured = _means(seen.trial, seen.loss - of_instances[seen.instance], n_trials)
        self.measured = np.where(runs > 0, measured, np.nan)

    def _gaps(self, points: Points, i: int) -> np.ndarray:
        """The squared distances to the fitted trials in parameter `i`. Options are all 1 apart."""
        gaps = points[:, i, None] - self._points[:, i]
        return np.abs(np.sign(gaps)) if self._space.is_unordered[i] else gaps**2

    def _squared_distances(self, points: Points) -> np.ndarray:
        """The scaled, squared distances between these points and the fitted ones."""
        squared = np.zeros((len(points), len(self._points)))
        for i, log in enumerate(self._log_parameters[:-2]):
            squared += np.exp(log) * self._gaps(points, i)
        return squared

    def _covariances(self, logs: np.ndarray, squared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of `f` between the fitted trials, and the variance of their offsets."""
        size, offset = np.exp(logs[-2:])
        # A trial outside the space has only its offset, which is left almost free.
        is_outside = np.isnan(self._points).any(1)
        return size * _correlation(squared), np.where(is_outside, 10.0, offset)

    def _most_probable_logs(self) -> np.ndarray:
        """The logarithms of each inverse squared length scale, and of the two variances."""
        n_parameters, identity = len(self._space), np.eye(len(self._points))
        gaps = np.stack([self._gaps(self._points, i) for i in range(n_parameters)], -1)
        is_inside, known_gaps = ~np.isnan(self._points).any(1), np.nan_to_num(gaps)
        start = np.log([*[3 / n_parameters] * n_parameters, 1, 0.01])

        def cost_and_gradient(logs: np.ndarray) -> tuple[float, np.ndarray]:
            squared = gaps @ np.exp(logs[:-2])
            smooth, offsets = self._covariances(logs, squared)
            slope = -1.5 * np.nan_to_num(np.exp(logs[-2] - np.sqrt(3 * squared)))
            covariance = smooth + np.diag(offsets)
            factors = linalg.lu_factor(identity + self._precision @ covariance)
            weights = linalg.lu_solve(factors, self._sums)
            log_determinant = np.log(np.abs(np.diag(factors[0]))).sum()
            cost = (log_determinant - self._sums @ covariance @ weights) / 2
            by_entry = (linalg.lu_solve(factors, self._precision) - np.outer(weights, weights)) / 2
            by_scale = np.exp(logs[:-2]) * np.tensordot(by_entry * slope, known_gaps)
            by_offset = (np.diag(by_entry) * offsets)[is_inside].sum()
            gradient = np.array([*by_scale, (by_entry * smooth).sum(), by_offset])
            # A weak prior keeps one of two parameters that were varied together from taking all.
            deviation = (logs - start) / _PRIOR_SPREAD
            return cost + deviation @ deviation / 2, gradient + deviation / _PRIOR_SPREAD

        bounds, options = np.add.outer(start, [-8, 5]), {"maxiter": _MAX_STEPS}
        return optimize.minimize(
            cost_and_gradient, start, jac=True, bounds=bounds, options=options
        ).x

    def _f_at(self, squared: np.ndarray) -> np.ndarray:
        return np.exp(self._log_parameters[-2]) * _correlation(squared) @ self._weights

    def predict(self, points: Points) -> np.ndarray:
        """The estimated mean loss at these points, up to the same constant as `effects`."""
        return self._scale * self._f_at(self._squared_distances(points))

    def importances(self) -> Float[np.ndarray, " parameter"]:
        """The total Sobol index of each parameter, from 0 to 1, by Jansen's estimator."""
        shape = 2, _SAMPLES, len(self._space)
        first, second = self._space.rounded(np.random.default_rng(0).random(shape))
        squared = self._squared_distances(first)
        predicted, changes = self._f_at(squared), []
        for i, log in enumerate(self._log_parameters[:-2]):
            shift = np.exp(log) * (self._gaps(second, i) - self._gaps(first, i))
            changes.append(((self._f_at(squared + shift) - predicted) ** 2).mean() / 2)
        # A model of mere noise has a tiny variance, whose shares would mean nothing.
        return np.minimum(np.array(changes) / max(predicted.var(), 0.05), 1)
