"""A user's subclass of a `Module` can change the defaults of fields, and can be pickled."""

import pickle

import cloudpickle
import jax

import jaxmmo as mmo


def test_a_subclass_can_give_a_field_a_new_default_with_or_without_an_annotation():
    class Mine(mmo.CoMMEA):
        epsilon = 0.25
        pop_size: int = 12

    assert (Mine().epsilon, Mine().pop_size) == (0.25, 12) and 12 not in jax.tree.leaves(Mine())
    assert pickle.loads(cloudpickle.dumps(Mine(eta_c=3))).eta_c == 3  # As for a cluster.
