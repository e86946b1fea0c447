"""A flat frame to search in, and true distances to the facilities."""

import numpy as np
from scipy.spatial import KDTree

from jaxmmo.base.errors import InputError
from jaxmmo.locate.places import Places

_AXIS, _FLATTENING = 6378137.0, 1 / 298.257223563  # WGS 84
_E2 = _FLATTENING * (2 - _FLATTENING)
_MEAN_RADIUS = 6371008.8


class Ground:
    """Frame coordinates are the file's own less their centre; or metres east and north of it."""

    def __init__(self, places: Places) -> None:
        self.geographic = places.geographic
        self.centre, self.scale = places.points[0], np.ones(2)
        offsets = self.to_frame(places.points)
        self.centre = self.centre + (offsets.min(0) + offsets.max(0)) / 2
        if self.geographic:
            self.scale = np.radians(_MEAN_RADIUS) * np.array(
                [np.cos(np.radians(self.centre[1])), 1]
            )
            if np.ptp(offsets, axis=0).max() > 30 or np.abs(places.points[:, 1]).max() > 85:
                raise InputError(
                    "the places must lie within 30 degrees of each other and 85 of the equator; "
                    f"they span {np.ptp(offsets[:, 0]):.3g} of longitude and "
                    f"{np.ptp(offsets[:, 1]):.3g} of latitude. "
                    "Look for a row with its coordinates swapped."
                )
        self.points = self.to_frame(places.points)
        self.members = [np.flatnonzero(places.kind == k) for k in range(len(places.kinds))]
        self.trees = [KDTree(self._solid(self.points[rows])) for rows in self.members]

    def to_frame(self, points: np.ndarray) -> np.ndarray:
        offsets = points - self.centre
        if self.geographic:  # The short way round, across the date line too.
            offsets[..., 0] = (offsets[..., 0] + 180) % 360 - 180
        return offsets * self.scale

    def from_frame(self, points: np.ndarray, wrap: bool = True) -> np.ndarray:
        found = points / self.scale + self.centre
        if self.geographic and wrap:
            found[..., 0] = (found[..., 0] + 180) % 360 - 180
        return found

    def _solid(self, points: np.ndarray) -> np.ndarray:
        """Where straight lines are measured: the plane, or the ellipsoid in three dimensions."""
        if not self.geographic:
            return points
        longitude, latitude = np.radians(self.from_frame(points)).T
        normal = _AXIS / np.sqrt(1 - _E2 * np.sin(latitude) ** 2)
        ring = normal * np.cos(latitude)
        return np.column_stack(
            [
                ring * np.cos(longitude),
                ring * np.sin(longitude),
                normal * (1 - _E2) * np.sin(latitude),
            ]
        )

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each point and kind: the distance to the nearest facility, and that facility's row.

        A chord of the ellipsoid is bent to an arc, which is within 1 m of the geodesic at 500 km.
        """
        solid = self._solid(points)
        found = [tree.query(solid) for tree in self.trees]
        distance = np.column_stack([d for d, _ in found])
        if self.geographic:
            distance = 2 * _MEAN_RADIUS * np.arcsin(distance / (2 * _MEAN_RADIUS))
        return distance, np.column_stack(
            [rows[i] for rows, (_, i) in zip(self.members, found, strict=True)]
        )
