"""The code that made `frozen/*-users`. Do not edit it: the older formats hold its bytecode."""

import jax.numpy as jnp
import numpy as np
import optax

import jaxmmo as mmo

CENTRE = np.array([1.0, 0.5])


def bowls(x):
    return jnp.stack([((x - CENTRE) ** 2).sum(), jnp.where(x > 0.25, x, 2.5 * x**2).sum()])


def simulate(x):
    return 1e9 + x[0], 1e9 - x[0] + x[1] ** 2


class Mine(mmo.MOEAD):
    params: dict = None

    def breed(self, key, a, b, context, both=False):
        return a + self.params["share"] * (b - a)


IN_JAX = mmo.Problem(bowls, [-2, -2], [2, 2])
BLACK_BOX = mmo.Problem.black_box(simulate, [-2, -2], [2, 2], n_obj=2)
MINE = Mine(pop_size=8, params={"share": 0.25})
STUDY = {
    "problems": [IN_JAX, BLACK_BOX],
    "algorithms": {
        "plain": mmo.MOEAD(pop_size=8),
        "scheduled": mmo.MOEAD(pop_size=8, eta_c=optax.linear_schedule(5, 20, 4)),
        "mine": MINE,
    },
    "evaluations": 40,
    "seeds": 1,
}
