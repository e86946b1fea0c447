"""`Genetic`: the base class of the algorithms that make children from parents."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxmmo.algorithms.core.algorithm import Algorithm
from jaxmmo.algorithms.core.state import Points
from jaxmmo.base import checks
from jaxmmo.base.errors import UnusedParameter
from jaxmmo.base.module import Schedule, number_or_schedule, option, part, scheduled_value
from jaxmmo.kernels import random
from jaxmmo.kernels.order import indices
from jaxmmo.kernels.random import Key
from jaxmmo.operators import mixed, parts
from jaxmmo.operators.context import Context
from jaxmmo.operators.mating import distinct_from
from jaxmmo.operators.variation import DifferentialEvolution


class Genetic(Algorithm):
    """An algorithm whose `propose` chooses parents, and calls `breed` to make their children.

    By default children come from simulated binary crossover (SBX) and polynomial mutation, in the
    form that PlatEMO uses. Binary variables have uniform crossover, and bits are flipped or
    exchanged. Permutations have order crossover, and a reversal, an insertion or a swap. If all the
    variables are discrete, a child that repeats a stored solution is moved to a new design.

    Args:
        variation: What makes a child from its parents, in place of SBX. It is an operator such as
            `DifferentialEvolution`, or a function `(key, a, b, ..., context) -> children` with one
            argument for each parent. Each parent and the children have the shape (n, D).
        eta_c: SBX's distribution index. A larger one keeps children nearer to their parents.
        p_c: The probability that a pair is crossed. For bits and permutations it falls during the
            run, to 30% of this.
        eta_m: The distribution index of polynomial mutation.
        p_m: The probability that mutation changes a variable. None is 1/D after SBX or
            `DifferentialEvolution`, and no mutation after your own `variation`. Like `eta_c` and
            `eta_m`, it may be an optax schedule of the generation.

    Examples:
        >>> def midpoint(key, a, b, context):
        ...     return (a + b) / 2
        >>> algorithm = mmo.NSGA2(pop_size=20, variation=midpoint, p_m=0.2)
        >>> mmo.minimize("MMF1", algorithm, evaluations=400).x.shape
        (20, 2)
    """

    _eliminates_duplicates = True

    eta_c: float | Schedule | Callable[[Array], Array] = 20.0
    eta_m: float | Schedule | Callable[[Array], Array] = 20.0
    p_c: float = 1.0
    p_m: float | Schedule | Callable[[Array], Array] | None = part(default=None, optional=True)
    variation: Callable[..., Points] | None = part(default=None, optional=True)

    def breed(
        self,
        key: Key,
        a: Points,
        b: Points,
        context: Context,
        both: bool = False,
        others: Sequence[Points] = (),
    ) -> Points:
        """Makes children by the algorithm's `variation`, and then mutates them.

        Args:
            key: A random key.
            a: The first parent of each child, (n, D).
            b: The second parent of each child.
            context: The context that `propose` was given.
            both: Whether each pair also has a second child, with the roles of a and b swapped.
            others: The third and further parents, for a variation that needs them. Any that are
                missing are drawn from the other rows of a and b.

        Returns:
            The first child of each pair. With `both`, the second children follow them.
        """
        key_variation, key_mutation = random.split(key)
        a, b, *others = map(context.variables, (a, b, *others))
        searched, axes = context.without_features(), context.axes
        if option(self, "variation") is None:
            eta_c = scheduled_value(self.eta_c, context.generation)
            children = mixed.crossover(key_variation, a, b, eta_c, self.p_c, searched)
            x = jnp.concatenate(children) if both else children[0]
        else:
            x = self._vary(key_variation, a, b, searched, both, others)
        if self._mutates:
            eta_m = scheduled_value(self.eta_m, context.generation)
            p_m = scheduled_value(option(self, "p_m"), context.generation)
            is_valid = option(self, "variation") is None
            x = mixed.mutate(key_mutation, x, eta_m, p_m, axes, is_valid)
        return context.with_blank_features(x)

    def breed_halves(self, key: Key, parents: Points, context: Context) -> Points:
        """Pairs the first half of a mating pool with the second, for two children from each pair.

        Args:
            key: A random key.
            parents: The mating pool (n, D). If n is odd, the last parent is not used.
            context: The context that `propose` was given.

        Returns:
            As many children as there are paired parents.
        """
        half = len(parents) // 2
        return self.breed(key, parents[:half], parents[half : 2 * half], context, both=True)

    def check(self) -> None:
        super().check()
        self.settle("eta_c", number_or_schedule, 0)
        self.settle("eta_m", number_or_schedule, 0)
        self.settle("p_c", checks.number, 0, 1)
        if option(self, "p_m") is not None:
            self.settle("p_m", number_or_schedule, 0, 1)
        if option(self, "variation") is not None:
            self._check_variation()

    def _check_variation(self) -> None:
        if self._n_parents > 2 and "others" not in inspect.signature(self.breed).parameters:
            raise checks.InputError(
                f"this variation takes {self._n_parents} parents, and {type(self).__name__}.breed "
                "takes only two: give breed the argument others=(), and pass it on"
            )
        # A parameter that would silently have no effect is a mistake, above all in a sweep.
        unused = {"eta_c": "SBX, which variation replaces", "p_c": "SBX, which variation replaces"}
        if not self._mutates:
            unused["eta_m"] = "polynomial mutation, which follows your variation only if p_m is set"
        for name, owner in unused.items():
            value = getattr(self, name)
            if checks.is_traced(value):  # Under jit, even a default is traced.
                continue
            if value != getattr(type(self), name):
                raise UnusedParameter(f"{name} would have no effect: it belongs to {owner}", name)

    @property
    def _n_parents(self) -> int:
        variation = option(self, "variation")
        return 2 if variation is None else parts.count_parents(variation)

    @property
    def _mutates(self) -> bool:
        is_built_in = isinstance(option(self, "variation"), DifferentialEvolution | None)
        return is_built_in or option(self, "p_m") is not None

    def _more_parents(self, key: Key, draw: Callable[[Key], Points]) -> dict[str, Any]:
        """The `others` argument of `breed`, with each further parent from `draw(a new key)`.

        With two parents there is no such argument, because a subclass's `breed` need not take it.
        """
        # Streams 0 and 1 of this key are those that `breed` splits off.
        others = [draw(random.fold_in(key, i)) for i in range(2, self._n_parents)]
        return {"others": others} if others else {}

    def _vary(
        self, key: Key, a: Points, b: Points, context: Context, both: bool, others: Sequence[Points]
    ) -> Points:
        """The children that `variation` makes, before any mutation."""
        variation, shape = option(self, "variation"), a.shape
        a, b, *others = map(jnp.atleast_2d, (a, b, *others))
        n, pool = len(a), jnp.concatenate([a, b])
        # The rows of the pool that hold each child's parents.
        first = indices(2 * n if both else n)
        rows = [first, (first + n) % (2 * n)]
        parents = [pool[r] for r in rows] + [jnp.tile(p, (2 if both else 1, 1)) for p in others]
        for i in range(len(parents), self._n_parents):
            rows.append(distinct_from(random.fold_in(key, i), len(pool), rows))
            parents.append(pool[rows[-1]])
        parents[1:] = [context.axes.nearest_image(p, parents[0]) for p in parents[1:]]
        children = variation(random.fold_in(key, 0), *parents[: self._n_parents], context)
        children = parts.checked_output("variation", children, parents[0].shape)
        return children if both else children.reshape(shape)
