"""Atlas on problems whose variables are coupled or discrete, and with gradients."""

import itertools

import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy.spatial import KDTree

import jaxmmo as mmo
from tests.helpers.inputs import rows_of

pytestmark = [pytest.mark.usefixtures("quick_compiler"), pytest.mark.thorough]


def rotated_valleys(n_var):
    """Two equivalent Pareto segments in valleys of condition 1,000, and points of each."""
    rng = np.random.default_rng(0)
    centres = rng.uniform(-3, 3, (2, n_var))
    frames = np.linalg.qr(rng.normal(size=(2, n_var, n_var)))[0]
    steepness = np.geomspace(1, 1000**0.5, n_var - 1)

    def objectives(x):
        z = (frames * (x - centres)[:, None]).sum(-1)
        height = ((z[:, 1:] * steepness) ** 2).sum(1)
        k = jnp.argmin(height + jnp.maximum(abs(z[:, 0]) - 1, 0) ** 2)
        return (z[k, 0] + jnp.array([1, -1])) ** 2 + height[k]

    segments = centres[:, None] + np.linspace(-1, 1, 50)[:, None] * frames[:, None, 0]
    return mmo.Problem(objectives, [-5] * n_var, 5), segments


@pytest.mark.parametrize("gradients", [False, True])
def test_both_subsets_are_found_in_rotated_valleys(gradients):
    problem, segments = rotated_valleys(10)
    atlas = mmo.Atlas(pop_size=60, gradients=gradients)
    # Adam's descents take half of the budget, and do not converge in these valleys.
    evaluations = 60_000 if gradients else 30_000
    for run in mmo.minimize(problem, atlas, evaluations=evaluations, seeds=2):
        assert KDTree(run.x[run.mask]).query(segments)[0].mean(-1).max() < 0.1
        assert len(run.modes()) == 2


def test_every_optimal_tour_is_returned_with_its_reverse():
    places = np.random.default_rng(0).uniform(size=(2, 9, 2))
    costs = np.linalg.norm(places[:, :, None] - places[:, None], axis=-1)

    def tour_costs(design):
        tour = jnp.append(0, design["order"] + 1)
        return jnp.asarray(costs)[:, tour, jnp.roll(tour, 1)].sum(1)

    orders = np.array(list(itertools.permutations(range(8))))
    tours = np.pad(orders + 1, ((0, 0), (1, 0)))
    exact = costs[:, tours, np.roll(tours, 1, 1)].sum(-1).T.round(9)
    optimal = orders[moocore.is_nondominated(exact, keep_weakly=True)]
    problem = mmo.Problem(tour_costs, space={"order": mmo.Permutation(8)})
    for run in mmo.minimize(problem, mmo.Atlas(pop_size=100), evaluations=8_000, seeds=2):
        assert rows_of(run.x[run.mask]) == rows_of(optimal) == rows_of(optimal[:, ::-1])


def test_gradients_reach_a_front_of_many_variables_within_the_budget():
    """The second objective is maximised, and the variables have different ranges."""
    targets = np.random.default_rng(0).uniform(0.2, 0.8, (2, 300)) * np.geomspace(1, 100, 300)
    upper = np.geomspace(1, 100, 300)

    def objectives(x):
        return (((x - targets) / upper) ** 2).mean(1) * np.array([1, -1])

    problem = mmo.Problem(objectives, 0 * upper, upper, maximize=[1])
    run = mmo.minimize(problem, mmo.Atlas(pop_size=32, gradients=True), evaluations=10_000)
    assert 10_000 - 64 < run.evaluations <= 10_000
    length = (((targets[0] - targets[1]) / upper) ** 2).mean() ** 0.5
    assert np.median(np.sqrt(abs(run.f[run.mask])).sum(1)) < 1.01 * length


def test_no_shell_of_slightly_worse_designs_surrounds_a_subset():
    """In 20 variables, a design that is off by one niche radius is less than 1% worse."""
    for run in mmo.minimize(mmo.problems.get("ZDT3", n_var=20), seeds=3):
        assert (run.x[run.mask][:, 1:].max(1) > 0.05).mean() < 0.15


def test_subsets_that_are_close_together_in_a_wide_box_are_all_found():
    """A descent to one of them passes within 5% of the box of all the others."""
    problem = mmo.problems.get("multi-polygon", n_obj=3, n_var=4)
    found = mmo.minimize(problem, evaluations=20_000, seeds=11).scores("subsets")["subsets"]
    assert (found == 4).all()
