"""The names under which a checkpoint stores the arrays of a run's state."""

import jax

from jaxmmo.algorithms import State, moead_ad, moead_mm
from jaxmmo.runner.batch import Arrays

_STORED_NAMES: dict[type, dict[str, str]] = {
    moead_mm.Memory: {".memory.clearing_radius": ".memory.extra"},
    moead_ad.Memory: {".memory.assigned_weight": ".memory.extra"},
}
"""An array is stored under its path in the state. To rename a field of an algorithm's memory
without a new checkpoint format, list it here with the path that the files have."""


def state_arrays(state: State) -> Arrays:
    """The arrays of a state by their stored names, in the order of its leaves."""
    stored_names = _STORED_NAMES.get(type(state.memory), {})
    paths = ((jax.tree_util.keystr(path), leaf) for path, leaf in jax.tree.leaves_with_path(state))
    return {"state" + stored_names.get(path, path): leaf for path, leaf in paths}
