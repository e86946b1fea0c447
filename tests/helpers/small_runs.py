"""A small algorithm, a box and two cheap functions, for tests of the runner."""

import numpy as np

import jaxmmo as mmo

SMALL = mmo.MOEAD(pop_size=20)
BOX = [-2, -2], [2, 2]


def bowls(x):
    """The squared distances to (1, 1) and to (-1, -1), for one point or for a batch."""
    return np.stack([((x - 1) ** 2).sum(-1), ((x + 1) ** 2).sum(-1)], -1)


def line(x):
    """Two objectives whose Pareto set is the line x2 = 0."""
    return x[0], 1 - x[0] + x[1] ** 2
