"""Grouping samples of known Pareto sets into modes, by distance alone."""

import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.results.modes import find_modes

CASES = [
    ("SYM-PART", 9, 0),
    ("SYM-PART-rotated", 9, 0),
    ("multi-polygon", 4, 0),
    ("Omni-test", 27, 0),
    ("MMF11", 2, 1),
    ("ZDT1", 1, 0),
]
"""A problem, its number of Pareto subsets, and how many of those are local."""


@pytest.mark.parametrize(("name", "count", "local"), CASES)
@pytest.mark.parametrize("sampling", ["even", "random", "noisy"])
def test_a_dense_sample_of_a_pareto_set_has_one_mode_for_each_subset(name, count, local, sampling):
    """The counts of modes and of local modes are right, and every point is in a mode."""
    problem, rng = mmo.problems.get(name), np.random.default_rng(0)
    x = (
        problem.pareto_set(400)
        if sampling == "even"
        else rng.permutation(problem.pareto_set())[:500]
    )
    if sampling == "noisy":
        x = np.clip(
            x + rng.normal(0, 0.001, x.shape) * np.ptp(x, axis=0), problem.lower, problem.upper
        )
    found = find_modes(x, np.asarray(problem.evaluate(x)), problem)
    assert (len(found), sum(mode.local for mode in found)) == (count, local)
    assert sum(mode.size for mode in found) == len(x)
