"""The diversity archive and the selection of the answer from it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmmo.archives import Archives, ConvergenceArchive, DiversityArchive
from jaxmmo.emitters import FinalSelection
from jaxmmo.operators import Population
from tests.helpers import quick
from tests.helpers.inputs import context, rows_of, seeds

pytestmark = pytest.mark.usefixtures("quick_compiler")
BITS = context(8).unchecked(normalize=True, whole=(True,) * 8, binary=tuple(range(8)))
DESIGNS = np.float32(np.arange(256)[:, None] >> np.arange(8) & 1)


@quick.jit
def answer_after_seeing(archive, x, f):
    best = ConvergenceArchive(capacity=8)
    batches = Population(x, f, jnp.zeros(len(x))).reshape(-1, 8)

    def add(held, turn):
        children, told = batches.take(turn), BITS.unchecked(generation=turn)
        added = archive.add(held.diversity, children, told)
        return Archives(best.add(held.convergence, children), added), None

    first = batches.take(0)
    held = Archives(best.init(first), archive.init(first, 64, 8, 0.1, BITS))
    held = jax.lax.scan(add, held, jnp.arange(len(x) // 8))[0]
    return FinalSelection().answer(None, held, 64, BITS)[:2]


@given(seeds, st.sampled_from([DiversityArchive(), DiversityArchive(max_layer_rows=200)]))
def test_a_discrete_answer_is_exactly_the_non_dominated_designs_with_their_ties(seed, archive):
    """The values tie up to rounding, the trade-offs are steep, and designs come more than once."""
    rng = np.random.default_rng(seed)
    levels = rng.integers(0, 30, 256)
    exact = np.column_stack([levels**3, 30 - levels + rng.integers(0, 12, 256)])
    f = np.float32(exact * 0.1 * (1 + 1e-7 * rng.integers(-1, 2, exact.shape)))
    order = np.concatenate([rng.permutation(256), rng.integers(0, 256, 64)])
    chosen, kept = answer_after_seeing(archive, DESIGNS[order], f[order])
    is_dominated = ((exact <= exact[:, None]).all(-1) & (exact < exact[:, None]).any(-1)).any(-1)
    assert rows_of(chosen.x[kept]) == rows_of(DESIGNS[~is_dominated])


def test_a_dominated_solution_stays_only_if_it_is_far_off_and_within_epsilon():
    told, archive = context(1).unchecked(normalize=True), DiversityArchive()
    f = jnp.array([[0.0, 1], [0.5, 0.5], [0.5, 0.5], [1, 0]])
    first = Population(jnp.array([[0.0], [0.2], [0.2], [0.4]]), f, jnp.zeros(4))
    x, lag = jnp.array([[0.21], [0.7], [0.9], [0.2]]), jnp.array([[0.05], [0.05], [0.2], [0]])
    children = Population(x, 0.5 + lag * jnp.ones(2), jnp.zeros(4))
    held = quick.jit(lambda a, b: archive.add(archive.init(a, 4, 4, 0.1, told), b, told).take())(
        first, children
    )
    np.testing.assert_allclose(np.sort(held.x[held.valid, 0]), [0, 0.2, 0.2, 0.4, 0.7])


def test_children_meet_one_layer_at_a_time_and_the_whole_archive_has_them_all():
    told, archive = context(1).unchecked(normalize=True), DiversityArchive(max_layer_rows=32)
    x = np.random.default_rng(0).permutation(28).astype(np.float32).reshape(7, 4, 1) / 28
    batches = Population(x, np.concatenate([x, 1 - x], -1), np.zeros((7, 4), np.float32))
    state, add = archive.init(batches.take(0), 12, 4, 0.1, told), quick.jit(archive.add)
    for i in range(1, 7):
        state = add(state, batches.take(i), told)
    whole = state.whole()
    assert (state.used.shape, whole.used.shape) == ((32,), (96,))
    assert rows_of(whole.x.T[whole.used]) == rows_of(x.reshape(-1, 1))
    # The first layer is in use again. It got two of the first points, and every third batch.
    assert rows_of(state.x.T[state.used]) == rows_of([*x[0, ::3], *x[1], *x[4]])
    is_kept = whole.used & (whole.x[0] < 0.5)
    thinned = state.with_whole(used=is_kept).at_next_layer()
    np.testing.assert_array_equal(thinned.whole().used, is_kept)
