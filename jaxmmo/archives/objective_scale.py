"""`ObjectiveScale`: how an archive normalises objectives, so that their units do not matter."""

from typing import NamedTuple

from jaxtyping import Array, Float

from jaxmmo.kernels.bucketed_archive import cone_objectives


class ObjectiveScale(NamedTuple):
    """A linear map that takes the front to about the unit cube. Call it on objectives.

    Attributes:
        low: The best value of each objective on the front.
        span: The front's extent in each objective.
        cone: The share of the objectives' sum that is added to each of them. This widens the cone
            that a point dominates, so that a trade-off steeper than about 1 / `cone` does not
            count.
    """

    low: Float[Array, " obj"]
    span: Float[Array, " obj"]
    cone: Float[Array, ""]

    def __call__(self, f: Float[Array, "n obj"]) -> Float[Array, "obj n"]:
        """The normalised objectives, transposed as the kernels of `coverage.py` take them."""
        return cone_objectives(f.T, self.low, self.span, self.cone)
