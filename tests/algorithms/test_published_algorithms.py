"""Several published algorithms do the job that their papers designed them for."""

import jax
import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.algorithms.core import steps
from jaxmmo.experiments import baselines


def test_trimoea_finds_the_convergence_related_variables():
    """Only x[1] qualifies: x[0] moves along the front, and the best x[2] depends on x[0]."""

    def objectives(x):
        g = (x[1] - 0.5) ** 2 + (x[2] - x[0]) ** 2
        return x[0] + g, 1 - x[0] + g

    problem = mmo.Problem(objectives, [0] * 3, 1)
    algorithm = mmo.algorithms.get("TriMOEA-TA&R", pop_size=24)
    state = jax.jit(lambda key: algorithm.init(key, problem, 1000))(jax.random.key(0))
    state = jax.lax.fori_loop(0, 6, lambda _, s: steps.generation(algorithm, problem, s), state)
    assert state.memory.analysis.converging.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("name", "suite"),
    [
        ("Omni-optimizer", "MMF"),
        ("DN-NSGA-II", "MMF"),
        ("CMMO", "MMF"),
        ("TriMOEA-TA&R", "MMMOP"),
        ("MP-MMEA", "SMMOP"),
    ],
)
def test_stored_runs_have_a_lower_igdx_than_nsga2(name, suite):
    """On a suite that suits the algorithm, the geometric mean of the IGDX ratios is below 1."""
    means = baselines.runs(suite).groupby(["algorithm", "problem"]).igdx.mean()
    assert np.log(means[name] / means["NSGA-II"]).mean() < 0
