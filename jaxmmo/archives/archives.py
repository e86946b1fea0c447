"""`Archives`: the states of the archives that emitters take their parents from."""

from typing import Any, NamedTuple

from jaxmmo.archives.convergence import ConvergenceState


class Archives(NamedTuple):
    """What the archives of one run hold. An archive that the run does not have is None.

    Attributes:
        convergence: The state of a `ConvergenceArchive`.
        diversity: The state of a `DiversityArchive`, with several objectives.
        minima: The state of a `MinimaArchive`, with one objective.
        ruggedness: The share of recent descents that ended behind the front. `LocalSearch` records
            it. In a run without one it stays 1.

    Examples:
        >>> first = mmo.operators.Population(jnp.eye(2), jnp.eye(2), jnp.zeros(2))
        >>> archives = mmo.archives.Archives(mmo.archives.ConvergenceArchive().init(first))
        >>> int(archives.convergence.front.sum())
        2
    """

    convergence: ConvergenceState
    diversity: Any = None
    minima: Any = None
    ruggedness: Any = 1.0
