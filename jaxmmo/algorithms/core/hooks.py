"""What the author of an algorithm writes. `algorithm.py` adds the methods that run it."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax
from jaxtyping import Array

from jaxmmo.algorithms.core.state import Chosen, Points
from jaxmmo.base import checks
from jaxmmo.base.module import Module, static
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.population import Population, is_population
from jaxmmo.problems import Problem


class Hints(NamedTuple):
    """What the runner knows of an algorithm's cost before compiling it. No result depends on it.

    Attributes:
        stored_solutions: About how many solutions the memory holds.
        table_bytes: A lower bound on the bytes that a run needs apart from those solutions.
        max_pop_size: The largest `pop_size` that is accepted.
        small_turns: Whether a turn consists of many small operations, with no pass over all pairs
            of solutions. On a CPU, such turns are compiled into one native function.
    """

    stored_solutions: int
    table_bytes: int = 0
    max_pop_size: int = 1_000_000
    small_turns: bool = False


class Hooks(Module):
    """The methods that an algorithm overrides. Only `propose` and `select` have no default.

    A run calls them in this order. All but the first two are traced by JAX, so they must be pure,
    and the memory must keep its shapes.

        fitted, initial_size, setup
        for each generation:
            prepare
            for each of its turns:
                propose, (the points are evaluated), select
        solutions, watch (at the end, and for each entry of a history)

    With `known=` or parallel workers there are further calls of `select`, for points that the last
    `propose` did not make. `context.asked` marks those that it did, and unused rows are empty.
    """

    name: ClassVar[str] = ""
    """The name in tables and plots. A class that sets none is shown by its class name."""
    revision: ClassVar[int] = 1
    """Raise it when the method changes, so that a study does not reuse runs of the old method."""
    _refuses: ClassVar[tuple[str, ...]] = ()
    """What the algorithm cannot handle, of "periodic", "permutation" and "features"."""
    _always_normalizes: ClassVar[bool] = False
    _eliminates_duplicates: ClassVar[bool] = False

    pop_size: int = static(default=100)
    normalize: bool | None = static(default=None)

    def propose(self, key: Key, memory: Any, context: Context) -> tuple[Points, Any]:
        """Chooses the points to evaluate next.

        Args:
            key: A random key for this call alone.
            memory: The algorithm's own state.
            context: The box, the progress of the run, and views of the solutions.

        Returns:
            The points, of the same shape in every call, and the memory. The memory may now record
            how each point was made. The points are then clipped or wrapped into the box, rounded
            where a variable is discrete, and given to the problem's `repair`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define propose")

    def select(self, key: Key, memory: Any, children: Population, context: Context) -> Any:
        """Takes the evaluated points into the memory. This is environmental selection.

        Args:
            key: A random key for this call alone.
            memory: The memory that `propose` returned.
            children: The proposed points, with their objectives and violations.
            context: As in `propose`.

        Returns:
            The next memory, with the same structure and shapes.
        """
        raise NotImplementedError(f"{type(self).__name__} must define select")

    def setup(self, key: Key, population: Population, context: Context) -> Any:
        """Builds the first memory.

        Args:
            key: A random key for this call alone.
            population: The `initial_size` random points, evaluated.
            context: As in `propose`.

        Returns:
            Any pytree of arrays. By default it is the population itself.
        """
        return population

    def solutions(self, memory: Any, context: Context) -> Chosen:
        """Reads the answer from the memory.

        Args:
            memory: The algorithm's own state.
            context: As in `propose`.

        Returns:
            A population, and a mask of the rows that are the answer. By default these are all the
            valid rows of `memory`, or of `memory.population`.
        """
        population = memory if isinstance(memory, Population) else memory.population
        return population, population.valid

    def prepare(self, memory: Any, context: Context) -> Any:
        """Does any work that is needed once in each generation, before its first turn.

        Args:
            memory: The algorithm's own state.
            context: As in `propose`.

        Returns:
            The updated memory. By default it is unchanged.
        """
        return memory

    def watch(self, memory: Any, context: Context) -> dict[str, Array]:
        """Chooses further values to record in a run's `history`.

        Args:
            memory: The algorithm's own state.
            context: As in `propose`.

        Returns:
            Arrays by name. Scalars are kept in every history, and larger arrays only with
            `history="populations"`. By default there are none.
        """
        return {}

    def initial_size(self, n_obj: int) -> int:
        """Says how many random points a run starts from.

        Args:
            n_obj: The problem's number of objectives.

        Returns:
            The size of the first population, which is `pop_size` by default.
        """
        return self.pop_size

    def turns(self, n_obj: int) -> int:
        """Says how many turns make a generation. A turn is one `propose` and one `select`.

        Args:
            n_obj: The problem's number of objectives.

        Returns:
            1 by default. A steady-state algorithm has one turn for each child.
        """
        return 1

    def fitted(self, problem: Problem, evaluations: int | None, given: int = 0) -> Self:
        """Adapts the algorithm's array sizes to a budget. `minimize` and `run` call it first.

        Args:
            problem: The problem that will be solved.
            evaluations: The budget, or None if only a time limit ends the run.
            given: How many starting points the user has given.

        Returns:
            The algorithm that is run in place of this one. By default that is this one. Results
            record the settings of the original.
        """
        return self

    def check(self) -> None:
        """Validates the fields when a user builds the algorithm. An override calls this first.

        Raises:
            InputError: If a field has a value that cannot work.
        """
        self.settle("pop_size", checks.whole_number, 4)
        if self.normalize not in (None, True, False):
            raise checks.InputError(f"normalize must be True, False or None: {self.normalize!r}")

    @property
    def title(self) -> str:
        """The name in tables and plots: the `name` that this very class sets, or its class name."""
        inherited = getattr(type(self), "name", "")
        is_inherited = "name" not in vars(type(self)) and self.name is inherited
        return type(self).__name__ if is_inherited or not self.name else self.name

    @property
    def _gradients_per_turn(self) -> int:
        """For how many of its points each `propose` calls `context.gradient`. They cost more."""
        return 0

    def _map_populations(self, fn: Callable[[Population], Population], memory: Any) -> Any:
        """Applies `fn` to every set of evaluated solutions in the memory, to correct their values.

        An algorithm that stores solutions in another form than a `Population` overrides this.
        """
        return jax.tree.map(
            lambda n: fn(n) if is_population(n) else n, memory, is_leaf=is_population
        )

    def _hints(self, n_obj: int) -> Hints:
        """The built-in algorithms override this where the defaults would mislead the runner."""
        return Hints(stored_solutions=self.pop_size)
