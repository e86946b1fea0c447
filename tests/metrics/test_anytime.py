"""The ECDF of runtimes and the attainment surfaces, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmmo as mmo
from jaxmmo.metrics import anytime, attainment_surfaces


def simulated_restarts(evaluations, costs, target, rng):
    """One runtime as COCO samples it: runs are drawn until one reaches the target."""
    spent = 0
    while spent < 1000:
        run = rng.integers(len(costs))
        if (reached := np.flatnonzero(costs[run] <= target)).size:
            return spent + evaluations[run, reached[0]]
        spent += evaluations[run, -1]
    return np.inf


def test_the_distribution_is_that_of_simulated_restarts():
    rng = np.random.default_rng(0)
    evaluations, costs = np.tile([10, 20, 50], (5, 1)), rng.random((5, 3))
    targets, budgets = np.array([-1, 0.05, 0.3, 0.7, 1]), np.array([5, 10, 20, 50, 60, 130, 500])
    sampled = np.array(
        [simulated_restarts(evaluations, costs, t, rng) for t in targets.repeat(600)]
    )
    expected = (sampled[:, None] <= budgets).mean(0)
    found = anytime.runtime_distribution(evaluations, costs, targets, budgets)
    np.testing.assert_allclose(found, expected, atol=0.02)


class Study:
    """Two problems, on the second of which algorithm B has no runs. Higher is better."""

    def _histories(self, metric):
        def runs(values, n_var):
            return anytime.Progress(np.array([[10, 20]] * 2), np.array(values), n_var)

        first = {"A": runs([[1, 2], [1, 2]], 1), "B": runs([[2, 3], [0, 0]], 1)}
        return anytime.Histories("m", True, {"P": first, "Q": {"A": runs([[5, 5], [5, 5]], 5)}})


def test_problems_count_equally_and_budgets_are_per_variable():
    table = mmo.metrics.ecdf(Study(), targets={"P": [2, 3], "Q": [5]})
    measured = table[~table.restarts | (table.budget <= 20)].pivot(
        columns="budget", index="algorithm"
    )
    assert measured.share.columns.tolist() == [2, 4, 10, 20]
    assert measured.share.values.tolist() == [[0.5, 0.5, 0.5, 0.75], [0, 0, 0.125, 0.25]]
    with pytest.raises(mmo.InputError, match="no entry for the problem 'Q'"):
        mmo.metrics.ecdf(Study(), targets={"P": [1]})


@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.integers(0, 100))
def test_a_surface_bounds_what_that_share_of_the_runs_attains(seed, first, second, percentile):
    rng, sign = np.random.default_rng(seed), np.where([first, second], -1, 1)
    fronts = rng.integers(0, 8, (7, 3, 2)).astype(float)
    fronts[rng.random((7, 3)) < 0.4] = np.nan  # Some runs have no solution at all.
    (corners,) = attainment_surfaces.surfaces(fronts, [first, second], [percentile])
    for point in np.ndindex(8, 8):
        runs = (fronts * sign <= point * sign).all(-1).any(-1).sum()
        is_attained = (corners * sign <= point * sign).all(-1).any()
        assert is_attained == (runs > 0 and 100 * runs >= 7 * percentile)
