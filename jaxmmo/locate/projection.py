"""Projects the places onto a plane to search in, and measures true distances to them."""

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from jaxmmo.base.errors import InputError
from jaxmmo.locate.places import Places

_SEMI_MAJOR_AXIS = 6378137.0
"""The equatorial radius of the WGS 84 ellipsoid, in metres."""
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_MEAN_RADIUS = 6371008.8
"""The mean radius of the Earth, in metres."""


class Projection:
    """The plane in which sites are searched for, called the frame, and the distances to the places.

    The frame's origin is the centre of the places. Planar coordinates are only shifted. Degrees are
    converted to metres east and north of the centre, by an equirectangular projection.

    Attributes:
        geographic: Whether the places are given in degrees.
        centre: The frame's origin, in the places' coordinates.
        scale: The length in the frame of one unit of each of the places' coordinates.
        points: The places, in the frame.
        rows_by_kind: For each kind, the indices of its places.
        trees: For each kind, a k-d tree of its places.
    """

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
        self.rows_by_kind = [np.flatnonzero(places.kind == k) for k in range(len(places.kinds))]
        self.trees = [KDTree(self._cartesian(self.points[rows])) for rows in self.rows_by_kind]

    def to_frame(self, points: np.ndarray) -> np.ndarray:
        """Converts the places' coordinates to the frame's."""
        offsets = points - self.centre
        if self.geographic:  # Takes the shorter way round, which may cross the 180th meridian.
            offsets[..., 0] = (offsets[..., 0] + 180) % 360 - 180
        return offsets * self.scale

    def from_frame(self, points: np.ndarray, wrap: bool = True) -> np.ndarray:
        """Converts back to the places' coordinates. With `wrap`, longitudes are kept
        within ±180."""
        original = points / self.scale + self.centre
        if self.geographic and wrap:
            original[..., 0] = (original[..., 0] + 180) % 360 - 180
        return original

    def _cartesian(self, points: np.ndarray) -> np.ndarray:
        """Coordinates for straight-line distances: the frame's own, or 3D points on the
        ellipsoid."""
        if not self.geographic:
            return points
        longitude, latitude = np.radians(self.from_frame(points)).T
        normal_radius = _SEMI_MAJOR_AXIS / np.sqrt(
            1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
        )
        axis_distance = normal_radius * np.cos(latitude)
        return np.column_stack(
            [
                axis_distance * np.cos(longitude),
                axis_distance * np.sin(longitude),
                normal_radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude),
            ]
        )

    def nearest(
        self, points: Float[np.ndarray, "site 2"]
    ) -> tuple[Float[np.ndarray, "site kind"], Int[np.ndarray, "site kind"]]:
        """For each point of the frame and each kind, the distance to the nearest place and its
        index.

        On the globe, the chord through the ellipsoid is converted to an arc of the mean radius. At
        500 km, that is within 1 m of the geodesic distance.
        """
        cartesian = self._cartesian(points)
        queries = [tree.query(cartesian) for tree in self.trees]
        distance = np.column_stack([d for d, _ in queries])
        if self.geographic:
            distance = 2 * _MEAN_RADIUS * np.arcsin(distance / (2 * _MEAN_RADIUS))
        return distance, np.column_stack(
            [rows[i] for rows, (_, i) in zip(self.rows_by_kind, queries, strict=True)]
        )
