"""Where a black box's equalities are met, as judged from its log and with no further calls.

Around each new point, a quadratic is fitted to the nearest values of h. The point is then moved
onto the zero of that fit. Points on the surface give its shape, and those off it give the slope.
"""

from typing import Any

import numpy as np

from jaxmmo.operators.equalities import NEWTON_STEPS, newton_step
from jaxmmo.problems.space import Axes

KEPT = 1024
"""The latest points on the surface, and as many off it. This bounds the cost of a generation."""
MOST_TERMS = 128
"""Beyond this the fit leaves out products of two variables, and then the squares too."""


class EqualityRepair:
    def __init__(self, axes: Axes, tolerance: Any) -> None:
        self.axes, self.tolerance = axes, tolerance
        self.span = np.where(axes.upper > axes.lower, axes.upper - axes.lower, 1)
        self.free = ~np.array(axes.whole) & (axes.upper > axes.lower)
        self.kept = {"on": np.empty((0, 0)), "off": np.empty((0, 0))}
        """Rows of a point in the unit box, and then its values of h."""

    def see(self, points: np.ndarray, h: np.ndarray) -> None:
        rows = np.hstack([(points - self.axes.lower) / self.span, h])[np.isfinite(h).all(-1)]
        met = (np.abs(rows[:, len(self.span) :]) <= self.tolerance).all(-1)
        for name, new in (("on", rows[met]), ("off", rows[~met])):
            old = self.kept[name] if self.kept[name].shape[1] == rows.shape[1] else rows[:0]
            self.kept[name] = np.concatenate([old, new])[-KEPT:]

    def _products(self) -> np.ndarray:
        """The pairs of axes whose product is a term."""
        n = len(self.span)
        if n * (n + 3) // 2 < MOST_TERMS:
            return np.array(np.triu_indices(n))
        return np.array([np.arange(n if 2 * n < 4 * MOST_TERMS else 0)] * 2)

    def projected(self, points: np.ndarray) -> np.ndarray:
        if not (self.kept["off"].size and self.free.any()):
            return points
        start = (points - self.axes.lower) / self.span
        # The second fit is around where the first has led, which may be far from the start.
        unit = self._onto_fit(self._onto_fit(start))
        moved = (self.axes.lower + unit * self.span).clip(self.axes.lower, self.axes.upper)
        return np.where(self.free, moved, points).astype(points.dtype)

    def _onto_fit(self, centre: np.ndarray) -> np.ndarray:
        n, (a, b) = len(self.span), self._products()
        fit = self._fit(centre, a, b)
        slope, bend = (
            fit[:, 1 : 1 + n],
            np.zeros((len(centre), n, n if len(a) else 0, fit.shape[2])),
        )
        if len(a):
            bend[:, a, b] = fit[:, 1 + n :]
            bend = bend + bend.swapaxes(1, 2)
        unit = centre
        for _ in range(NEWTON_STEPS):
            d = unit - centre
            turn = np.einsum("pijh,pj->pih", bend, d[:, : bend.shape[2]])
            h = fit[:, 0] + np.einsum("pih,pi->ph", slope + turn / 2, d)
            step = newton_step(unit, h, (slope + turn).swapaxes(1, 2), self.free, np)
            met = (np.abs(h) <= self.tolerance / 20).all(-1, keepdims=True)
            if met.all():
                break
            unit = np.where(met, unit, (unit + step).clip(0, 1))
        return unit

    def _fit(self, centre: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The coefficients (point, term, equality) in the offset from each centre."""
        n, near = len(self.span), []
        for rows in self.kept.values():
            if count := min(len(rows), 2 * (1 + n + len(a))):
                squares = (rows[:, :n] ** 2).sum(1) - 2 * centre @ rows[:, :n].T
                near.append(rows[np.argpartition(squares, count - 1)[:, :count]])
        rows = np.concatenate(near, 1)
        d, h = rows[..., :n] - centre[:, None], rows[..., n:]
        distance = np.linalg.norm(d, axis=-1, keepdims=True)
        radius = np.maximum(np.median(distance, 1, keepdims=True), 1e-9)
        # A quadratic is wrong by about the cube of the distance.
        weight, d = 1 / (0.1 + distance / radius) ** 3, d / radius
        terms = np.concatenate([np.ones_like(distance), d, d[..., a] * d[..., b]], -1) * weight
        normal = terms.swapaxes(1, 2) @ terms
        degree = np.repeat([0, 1, 2], [1, n, len(a)])
        normal += np.diag(1e-8 * 10.0**degree)
        return (
            np.linalg.solve(normal, terms.swapaxes(1, 2) @ (h * weight)) / radius ** degree[:, None]
        )
