"""`Emitter`: the interface of everything that proposes points, and the values that it is given."""

from typing import Any, NamedTuple

from jaxtyping import Array, Bool, Float

from jaxmmo.archives import Archives
from jaxmmo.kernels.random import Key
from jaxmmo.operators.context import Context
from jaxmmo.operators.parts import Part
from jaxmmo.operators.population import Population


class Sizes(NamedTuple):
    """The sizes of a run that set the shapes of an emitter's arrays.

    Attributes:
        batch: The slots of a generation. Each slot is filled by one emitter with one point.
        answer: The largest number of solutions in the answer.
        surcharge: What each generation costs beyond its points, such as gradients, in evaluations.

    Examples:
        >>> mmo.emitters.Sizes(batch=32, answer=200).batch
        32
    """

    batch: int
    answer: int
    surcharge: int = 0


class Proposal(NamedTuple):
    """What `Emitter.ask` returns.

    Attributes:
        x: A point for every slot, in the box that is searched. Only those in `taken` are used.
        taken: The offered slots that the emitter wants. The rest are offered to the next emitter.
        state: The emitter's state, which may now record how each point was made.

    Examples:
        >>> mmo.emitters.Proposal(x=jnp.zeros((2, 3)), taken=jnp.ones(2, bool), state=None).x.shape
        (2, 3)
    """

    x: Float[Array, "slot axis"]
    taken: Bool[Array, " slot"]
    state: Any


class Feedback(NamedTuple):
    """What `Emitter.tell` learns about a generation. Each array has an entry for every slot.

    Attributes:
        children: The evaluated points of all the emitters, after rounding and repair.
        own: The slots whose child is the point that this emitter has just proposed. A slot that it
            took may be missing, if a parallel worker has not finished.
        gain: How much each child improves the convergence archive.

    Examples:
        >>> children = mmo.operators.Population(jnp.eye(2), jnp.eye(2), jnp.zeros(2))
        >>> feedback = mmo.emitters.Feedback(children, jnp.array([True, False]), jnp.ones(2))
        >>> float((feedback.own * feedback.gain).sum())
        1.0
    """

    children: Population
    own: Bool[Array, " slot"]
    gain: Float[Array, " slot"]


class Emitter(Part):
    """The base class of whatever proposes points. Subclass it, and write `ask`.

    An emitter holds only its parameters. What it remembers during a run is its state: any pytree of
    arrays whose shapes stay the same. The methods are traced by JAX, so they must be pure.

    Examples:
        >>> class Jitter(mmo.emitters.Emitter):
        ...     sigma: float = 0.01
        ...
        ...     def ask(self, key, state, archives, offered, context):
        ...         rows = jnp.arange(len(offered)) % 8
        ...         best = context.unit(archives.convergence.population.x[rows])
        ...         x = context.point(best + self.sigma * jax.random.normal(key, best.shape))
        ...         return mmo.emitters.Proposal(x, offered, state)
        >>> algorithm = mmo.Atlas(pop_size=20, variation=Jitter())
        >>> mmo.minimize("MMF1", algorithm, evaluations=400).x.shape
        (20, 2)
    """

    def suits(self, context: Context) -> bool:
        """Whether the emitter can work on this kind of problem. If not, it is left out."""
        return True

    def init(self, key: Key, archives: Archives, sizes: Sizes, context: Context) -> Any:
        """Builds the first state, which is None by default."""
        return None

    def prepare(self, state: Any, archives: Archives, context: Context) -> Any:
        """Does any work that comes before `ask` and needs no random key, and returns the state."""
        return state

    def ask(
        self, key: Key, state: Any, archives: Archives, offered: Array, context: Context
    ) -> Proposal:
        """Proposes points for some or all of the slots that the mask `offered` marks."""
        raise NotImplementedError(f"{type(self).__name__} must define ask")

    def tell(
        self, key: Key, state: Any, archives: Archives, feedback: Feedback, context: Context
    ) -> tuple[Any, Archives]:
        """Learns from the evaluated points, and returns the next state and the archives.

        The children are added to the archives for it. It changes the archives only to record what
        it alone knows, such as that a solution has been a parent.
        """
        return state, archives

    def min_share(self, context: Context) -> float | Array:
        """The least share of the slots that the scheduler offers to the emitter's role."""
        return 0.0


def retention(memory: float, batch_size: int, context: Context) -> Array:
    """The factor for each generation with which a sum covers about this share of the run so far.

    It always covers at least four generations.
    """
    return 1 - batch_size / (memory * context.spent + 4 * batch_size)
