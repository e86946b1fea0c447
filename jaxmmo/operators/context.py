"""`Context`: what an algorithm's hooks are told of the problem and the run.

It gives views of the solutions in which constraints, failures, units and the kinds of variable
need no special handling.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxmmo.base.module import Module, static
from jaxmmo.kernels.distances import min_and_range, rescaled, safe_divisor
from jaxmmo.operators.axes import Axes, Groups
from jaxmmo.operators.population import Population, violation_score

GRADIENT_SURCHARGE = 2
"""A point with its gradient counts as three evaluations, which is this many more than without."""


class Context(Module):
    """What an algorithm is told about the problem and the run. Every hook that is traced gets one.

    Compare solutions by `values`, and measure distances between them by `position`. Constraints,
    failures and units are then handled for you. You need to build a context only to test a hook.

    Attributes:
        lower, upper: The box that the algorithm searches (D,). A variable on a log scale is its
            logarithm here, and an unordered choice of three or more has an axis for each option.
            If the problem has `features`, each adds a last axis whose bounds are both 0. Whatever
            a proposed point has there is ignored, and an evaluated point has its features there.
        progress: The share of the budget that has been spent. In `select`, this and the two counts
            of evaluations already include the children.
        remaining: The number of evaluations left in the budget.
        generation: The number of the current generation, from 0.
        turn: The number of the current turn within the generation, from 0. It is always 0 unless
            the algorithm overrides `turns`, as a steady-state algorithm does.
        n_obj: The number of objectives.
        normalize: Whether `position` and `values` scale what they return. If it is false, they
            keep the problem's own units.
        asked: In `select`, a mask of the children that `propose` has just made, or None if it has
            just made all of them. Each other row is empty, or is a known point, or is an earlier
            point whose evaluation was slow. See `if_asked`.
        spent: The number of evaluations so far.
        whole: For each axis but the features, whether it takes only whole numbers.
        one_hot: For each one-hot choice, the start and the end (exclusive) of its axes. Exactly
            one of those axes is 1 in an evaluated point.
        binary: The indices of the other axes that have just two values.
        periodic: The indices of the periodic axes. A point that leaves one comes round again.
        permutations: The start and the end of each permutation's axes. Axis i has the position of
            item i. Any values there are replaced by their ranks before a point is evaluated.
        n_features: The number of features, or 0.
        feature_span: The number by which `position` divides the features, or None.
        gradient: With `Atlas(gradients=True)`, in `ask`: a function of points (n, D) and weights
            (n, M) that gives the gradient of each point's weighted sum of objectives. Else None.

    Examples:
        >>> context = mmo.operators.Context(
        ...     lower=jnp.zeros(1), upper=jnp.full(1, 8.0), n_obj=2, normalize=True,
        ...     progress=0.0, remaining=100, generation=0, turn=0,
        ... )
        >>> x = context.point(jnp.array([[0.0], [0.25], [1.0]]))
        >>> x.tolist(), context.position(x).tolist()
        ([[0.0], [2.0], [8.0]], [[0.0], [0.25], [1.0]])
        >>> f = jnp.array([[10.0, 6.0], [12.0, 2.0], [0.0, 0.0]])
        >>> population = mmo.operators.Population(x, f, violation=jnp.array([0.0, 0.0, 1.0]))
        >>> context.values(population).tolist()  # The infeasible solution is dominated.
        [[0.0, 1.0], [1.0, 0.0], [2.5, 2.5]]
    """

    lower: Float[Array, " var"]
    upper: Float[Array, " var"]
    progress: Float[Array, ""]
    remaining: Int[Array, ""]
    generation: Int[Array, ""]
    turn: Int[Array, ""]
    n_obj: int = static()
    normalize: bool = static()
    asked: Bool[Array, " pop"] | None = None
    spent: Any = None  # An integer scalar. It is None only in a context that is built by hand.
    whole: tuple[bool, ...] = static(default=())
    one_hot: Groups = static(default=())
    binary: tuple[int, ...] = static(default=())
    periodic: tuple[int, ...] = static(default=())
    permutations: Groups = static(default=())
    n_features: int = static(default=0)
    feature_span: Any = None
    gradient: Any = static(default=None)

    @property
    def axes(self) -> Axes:
        """The axes that are searched, which are all but those of the features."""
        lower, upper = self.variables(self.lower), self.variables(self.upper)
        whole = self.whole or (False,) * len(lower)
        return Axes(
            lower, upper, whole, self.one_hot, self.binary, self.periodic, self.permutations
        )

    def variables(self, x: Float[Array, "*pop var"]) -> Float[Array, "*pop axis"]:
        """Leaves out the features that evaluated points have, if the problem has any.

        Args:
            x: Points, with or without their features.

        Returns:
            Their axes that are searched.
        """
        return x[..., : len(self.lower) - self.n_features] if self.n_features else x

    def without_features(self) -> "Context":
        """Gives the context in which to vary the result of `variables`.

        Returns:
            A context whose box has only the axes that are searched.
        """
        lower, upper = self.axes[:2]
        return self.unchecked(lower=lower, upper=upper, n_features=0, feature_span=None)

    def with_blank_features(self, x: Float[Array, "*pop axis"]) -> Float[Array, "*pop var"]:
        """The inverse of `variables`, for new points, whose features are not known yet.

        Args:
            x: The axes that are searched.

        Returns:
            Points as wide as those of a population, with zeros for the features.
        """
        if not self.n_features:
            return x
        return jnp.concatenate([x, jnp.zeros((*x.shape[:-1], self.n_features), x.dtype)], -1)

    def unit(self, x: Float[Array, "*pop var"]) -> Float[Array, "*pop axis"]:
        """The inverse of `point`. Use it to move points, and `position` to measure distances.

        Args:
            x: Points, with or without their features.

        Returns:
            Their `variables`, scaled to the unit box.
        """
        lower, upper = self.axes[:2]
        return rescaled(self.variables(x), lower, upper - lower)

    @property
    def least_steps(self) -> Float[Array, " var"]:
        """The step between whole numbers on each axis, as a share of its range; 0 if it is real."""
        lower, upper = self.axes[:2]
        return jnp.where(np.array(self.whole or False), 1 / safe_divisor(upper - lower), 0)

    @property
    def switches(self) -> Bool[Array, " var"]:
        """The binary axes, such as those of a one-hot choice: they have no value in between."""
        return self.least_steps == 1

    def point(self, unit: Float[Array, "*pop var"]) -> Float[Array, "*pop var"]:
        """Maps coordinates in the unit box to the box that is searched.

        Args:
            unit: Coordinates (..., D), where 0 is the lower bound and 1 is the upper bound.

        Returns:
            The points, of the same shape. They are not clipped or rounded.
        """
        has_features = jnp.shape(unit)[-1:] == jnp.shape(self.lower)
        lower, upper = (self.lower, self.upper) if has_features else self.axes[:2]
        return lower + unit * (upper - lower)

    def if_asked(self, value: Array, otherwise: ArrayLike) -> Array:
        """In `select`, keeps a record about each child only where it really describes that child.

        `propose` may record something about each child in the memory, such as its parent. With
        `known=` or `workers=`, some rows given to `select` are not the children that it just made.

        Args:
            value: What `propose` recorded, with a leading axis that has an entry for each child.
            otherwise: What to use for the other rows. It must broadcast to the shape of `value`.

        Returns:
            `value` in the rows of the children that were just proposed, and `otherwise` elsewhere.
        """
        if self.asked is None:
            return value
        asked = self.asked.reshape(-1, *[1] * (value.ndim - 1))
        return jnp.where(asked, value, otherwise)

    def position(self, x: Float[Array, "*pop var"]) -> Float[Array, "*pop var"]:
        """Gives the coordinates in which to measure distances in decision space.

        Args:
            x: Evaluated points (..., D), such as `population.x`.

        Returns:
            The problem's features of the points, if it has any. Otherwise the points themselves,
            with each periodic axis replaced by the two coordinates of a circle. If `normalize` is
            true, they are scaled to about the unit box.
        """
        if self.n_features:
            features = x[..., -self.n_features :]
            return features / self.feature_span if self.normalize else features
        if self.normalize:
            return self.axes.embedded(self.unit(x), period=1)
        return self.axes.embedded(x)

    def raw_position(self, x: Float[Array, "*pop var"]) -> Float[Array, "*pop var"]:
        """Gives `position` without its scaling, for an operator that scales distances itself.

        Args:
            x: As in `position`.

        Returns:
            The coordinates in the problem's own units.
        """
        return self.unchecked(normalize=False).position(x)

    def values(self, population: Population) -> Float[Array, "pop obj"]:
        """Gives objectives on which plain Pareto dominance puts feasible solutions first.

        Every feasible solution dominates every infeasible one, an infeasible solution dominates
        those with a greater violation, and failed or empty rows come last. The values depend on the
        whole population, so join two populations before you compare their solutions.

        Args:
            population: The solutions to compare, with one leading axis.

        Returns:
            Values to minimise (n, M). For a feasible solution they are its objectives. If
            `normalize` is true, they are scaled so that the feasible solutions span 0 to 1.
        """
        low, span = min_and_range(population.f, population.feasible)
        # This is above 2, while the feasible solutions reach at most 1 on the same scale.
        infeasible_value = 2 + violation_score(population.violation)[:, None]
        if self.normalize:
            f = rescaled(population.f, low, span)
            return jnp.where(population.feasible[:, None], f, infeasible_value)
        # The scale is at least |low|, so that adding `low` does not round the differences away.
        scale = safe_divisor(jnp.maximum(span, jnp.abs(low)))
        return jnp.where(population.feasible[:, None], population.f, low + scale * infeasible_value)

    def slack(
        self, values: Float[Array, "pop obj"], front: Bool[Array, " pop"], epsilon: float | Array
    ) -> Array:
        """Gives the margin by which ε-dominance lets each objective value be worse.

        Args:
            values: Objectives (n, M), as from the method `values`.
            front: A mask of the non-dominated rows.
            epsilon: The relative tolerance ε.

        Returns:
            An array that broadcasts to `values`. If `normalize` is true, it is ε times the front's
            range in each objective, or ε where that range is 0. Otherwise it is ε |values|.
        """
        scale = safe_divisor(min_and_range(values, front)[1]) if self.normalize else jnp.abs(values)
        return epsilon * scale
