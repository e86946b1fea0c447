"""The two emitters that restart an evolution strategy, and the samples that one starts from."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial import KDTree

import jaxmmo as mmo
from jaxmmo.emitters.ma_es import Strategy
from jaxmmo.emitters.restart_es import Search
from jaxmmo.emitters.start_sampling import CROSSED, DENSE, KINDS, LOCAL, Record
from jaxmmo.operators import Population
from tests.helpers import quick
from tests.helpers.inputs import context

pytestmark = pytest.mark.usefixtures("quick_compiler")


@quick.jit
def samples(record, f):
    """500 samples, when three minima with these values are known."""
    known = Population(jnp.array([[0.1, 0.2], [0.3, 0.4], [0.8, 0.9]]), f[:, None], jnp.zeros(3))
    minima = mmo.archives.MinimaArchive().init(known._replace(f=known.f + 10), 1, 0.1)
    minima, _ = minima.with_minima(known, jnp.zeros(3), context(2, 1))
    keys = jax.random.split(jax.random.key(0), 500)
    sampling = mmo.emitters.StartSampling()
    return jax.vmap(lambda key: sampling.draw(key, record, minima, context(2, 1)))(keys)


def test_a_crossed_sample_is_a_new_combination_of_the_variables_of_global_minima():
    drawn = samples(Record.blank(), jnp.array([0.0, 0.0, 1.0]))
    centres = np.asarray(drawn.centre, float)[drawn.kind == CROSSED].round(3).tolist()
    new = centres.count([0.1, 0.4]), centres.count([0.3, 0.2])
    assert min(new) > 0 and sum(new) > 0.95 * len(centres)  # A single draw would be new in half.
    assert (samples(Record.blank(), jnp.array([0.0, 1.0, 1.0])).kind != CROSSED).all()


def test_a_local_sample_avoids_the_global_minima():
    def share_near_first_minimum(f):
        drawn = samples(Record.blank(), jnp.array(f))
        centres = np.asarray(drawn.centre)[drawn.kind == LOCAL]
        return (np.linalg.norm(centres - [0.1, 0.2], axis=1) < 0.3).mean()

    # That circle covers a sixth of the box, so all three candidates are in it once in 200 draws.
    assert share_near_first_minimum([0.0, 1.0, 1.0]) < 0.02
    assert share_near_first_minimum([1.0, 1.0, 0.0]) > 0.1


def test_the_kind_of_sample_that_finds_minima_is_drawn_more():
    kinds = jnp.arange(len(KINDS))
    record = Record.blank().updated(kinds, kinds >= 0, kinds == DENSE, retention=1.0)
    before, after = (
        (samples(r, jnp.zeros(3)).kind == DENSE).mean() for r in (Record.blank(), record)
    )
    assert after > 2 * before > 0


def test_an_iteration_with_no_feasible_point_is_no_convergence():
    known = Population(jnp.full((1, 2), 0.9), jnp.zeros((1, 1)), jnp.zeros(1))
    minima = mmo.archives.MinimaArchive().init(known, 1, 0.1)
    minima = minima._replace(found=known)
    search = Search(0, None, 0, None, Strategy.new(jnp.zeros(2), 0.1), jnp.zeros((8, 2)), None)
    flat = Population(jnp.zeros((8, 2)), jnp.ones((8, 1)), jnp.zeros(8))
    has_converged = quick.jit(mmo.emitters.RestartES()._has_converged)
    assert has_converged(search, flat, minima)
    assert not has_converged(search, flat._replace(violation=jnp.ones(8)), minima)


@pytest.mark.thorough
def test_minima_that_repeat_a_pattern_are_found_however_small_their_basins():
    """The smallest of the 125 basins is a hundred-thousandth of the box."""
    problem = mmo.Problem(lambda x: -jnp.sin(10 * jnp.log(x)).mean(), [0.25] * 3, [5.5] * 3)
    places = np.exp((np.pi / 2 + 2 * np.pi * np.arange(-2, 3)) / 10)
    run = mmo.minimize(problem, evaluations=200_000)
    distances = KDTree(run.x[run.mask]).query(list(itertools.product(places, repeat=3)))[0]
    assert distances.max() < 0.01


@pytest.mark.thorough
def test_the_strategy_reaches_a_front_behind_rotated_ripples():
    """Descents stop in the first dip, which is what gives the strategy its slots."""
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]

    def objectives(x):
        z = rotation @ x
        ripples = (z[1:] ** 2 + 0.3 * jnp.sin(4 * jnp.pi * z[1:]) ** 2).sum()
        return (z[0] + jnp.array([1, -1])) ** 2 + ripples

    def median_ripples(share):
        atlas = mmo.Atlas(pop_size=32, rugged_search=mmo.emitters.WeightedSumES(max_share=share))
        problem = mmo.Problem(objectives, [-3] * 8, 3)
        runs = mmo.minimize(problem, atlas, evaluations=30_000, seeds=7)
        return np.median([run.f[run.mask].sum(1).min() / 2 - 1 for run in runs])

    assert median_ripples(0.8) < median_ripples(0.0) / 2
