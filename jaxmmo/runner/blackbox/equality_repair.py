"""Moves proposed points to where a black box's equality constraints, h(x) = 0, should hold.

It makes no further calls of the function. Around each point, a quadratic model of h is fitted to
the nearest earlier results, and Newton's method moves the point to a zero of that model. Samples on
the surface h = 0 give the model its shape, and samples off the surface give its slope.
"""

import numpy as np
from jax.typing import ArrayLike

from jaxmmo.operators.axes import Axes
from jaxmmo.operators.equalities import NEWTON_STEPS, away_from_seams, newton_step

_MAX_SAMPLES = 1024
"""This many of the latest samples on the surface are kept, and as many off it. That bounds the
cost of a round."""
_MAX_TERMS = 128
"""A model with more terms than this leaves out the products of two different variables. The squares
are left out too when they and the linear terms come to four times this number."""


class EqualityRepair:
    """Learns the surface h = 0 from the run's results. All points here are encoded.

    Attributes:
        axes: The encoded space.
        tolerance: An equality is met where the size of h is at most this.
        span: The range of each axis, which maps the space to the unit box.
        is_movable: Which axes the repair may change: those that are real and not fixed.
        samples: The results "on" and "off" the surface. Each row has a point in the unit box, and
            then its values of h. The two names are stored in checkpoints.
    """

    def __init__(self, axes: Axes, tolerance: ArrayLike) -> None:
        self.axes, self.tolerance = axes, tolerance
        self.span = np.where(axes.upper > axes.lower, axes.upper - axes.lower, 1)
        self.is_movable = ~np.array(axes.whole) & (axes.upper > axes.lower)
        is_periodic = axes.mask_of(axes.periodic)
        self._walls = np.where(is_periodic, -np.inf, 0), np.where(is_periodic, np.inf, 1)
        self.samples = {"on": np.empty((0, 0)), "off": np.empty((0, 0))}

    def add_samples(self, points: np.ndarray, h: np.ndarray) -> None:
        """Keeps the points whose values of h are all finite."""
        rows = np.hstack([(points - self.axes.lower) / self.span, h])[np.isfinite(h).all(-1)]
        is_on_surface = (np.abs(rows[:, len(self.span) :]) <= self.tolerance).all(-1)
        for name, new in (("on", rows[is_on_surface]), ("off", rows[~is_on_surface])):
            # Samples with another number of equalities are dropped, as the first empty arrays are.
            old = self.samples[name] if self.samples[name].shape[1] == rows.shape[1] else rows[:0]
            self.samples[name] = np.concatenate([old, new])[-_MAX_SAMPLES:]

    def repaired(self, points: np.ndarray) -> np.ndarray:
        """The points on the modelled surface. They stay as they are until a sample is off it."""
        if not (self.samples["off"].size and self.is_movable.any()):
            return points
        start = (points - self.axes.lower) / self.span
        # The first projection may end far from the start, so a second model is fitted there.
        unit = self._project_onto_model(self._project_onto_model(start))
        moved = self.axes.confined(self.axes.lower + unit * self.span)
        return np.where(self.is_movable, moved, points).astype(points.dtype)

    def _quadratic_terms(self) -> np.ndarray:
        """Two rows of axes, i and j. The model has a term d[i] * d[j] for each column."""
        n = len(self.span)
        if n * (n + 3) // 2 < _MAX_TERMS:
            return np.array(np.triu_indices(n))
        squared = np.arange(n if 2 * n < 4 * _MAX_TERMS else 0)
        return np.array([squared, squared])

    def _project_onto_model(self, centres: np.ndarray) -> np.ndarray:
        """Newton's method from each point in the unit box, on a model that is fitted around it."""
        n, (i, j) = len(self.span), self._quadratic_terms()
        coefficients = self._fit_models(centres, i, j)
        constant, gradient = coefficients[:, 0], coefficients[:, 1 : 1 + n]
        # Its axes are (point, axis, axis, equality). A linear model's is empty.
        hessian = np.zeros((len(centres), n, n if len(i) else 0, coefficients.shape[2]))
        if len(i):
            hessian[:, i, j] = coefficients[:, 1 + n :]
            hessian = hessian + hessian.swapaxes(1, 2)
        points = centres
        for _ in range(NEWTON_STEPS):
            d = points - centres
            gradient_change = np.einsum("pijh,pj->pih", hessian, d[:, : hessian.shape[2]])
            h = constant + np.einsum("pih,pi->ph", gradient + gradient_change / 2, d)
            jacobian = (gradient + gradient_change).swapaxes(1, 2)
            step = newton_step(away_from_seams(points, self.axes), h, jacobian, self.is_movable, np)
            has_converged = (np.abs(h) <= self.tolerance / 20).all(-1, keepdims=True)
            if has_converged.all():
                break
            points = np.where(has_converged, points, (points + step).clip(*self._walls))
        return points

    def _nearest_samples(self, centres: np.ndarray, most: int) -> np.ndarray:
        """For each centre, the `most` nearest samples on the surface, and as many off it."""
        n, nearest = len(self.span), []
        for rows in self.samples.values():
            if count := min(len(rows), most):
                # The squared distance, less a constant for each centre that does not affect order.
                at, around = (self.axes.embedded(x, 1) for x in (centres, rows[:, :n]))
                distance = (around**2).sum(1) - 2 * at @ around.T
                nearest.append(rows[np.argpartition(distance, count - 1)[:, :count]])
        return np.concatenate(nearest, 1)

    def _fit_models(self, centres: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Fits a polynomial in the offset d from each centre, by weighted ridge regression.

        Returns the coefficients, with the axes (point, term, equality). The terms are the constant,
        the linear ones, and then d[i] * d[j].
        """
        n = len(self.span)
        samples = self._nearest_samples(centres, 2 * (1 + n + len(i)))
        d = self.axes.nearest_image(samples[..., :n], centres[:, None], 1) - centres[:, None]
        h = samples[..., n:]
        distance = np.linalg.norm(d, axis=-1, keepdims=True)
        radius = np.maximum(np.median(distance, 1, keepdims=True), 1e-9)
        # The error of a quadratic model grows with about the cube of the distance.
        weight = 1 / (0.1 + distance / radius) ** 3
        d = d / radius
        terms = np.concatenate([np.ones_like(distance), d, d[..., i] * d[..., j]], -1) * weight
        normal_matrix = terms.swapaxes(1, 2) @ terms
        degree = np.repeat([0, 1, 2], [1, n, len(i)])
        normal_matrix += np.diag(1e-8 * 10.0**degree)
        coefficients = np.linalg.solve(normal_matrix, terms.swapaxes(1, 2) @ (h * weight))
        return coefficients / radius ** degree[:, None]
