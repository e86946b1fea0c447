"""The niching and pairing kernels of `kernels.greedy` agree with plain Python loops."""

import numpy as np
from hypothesis import given

from jaxmmo.kernels import greedy
from tests.helpers import plain
from tests.helpers.inputs import KEY, fast, points, seeds

RADIUS = 1.5


def share_a_niche(x):
    """Marks the pairs that differ by less than the radius in every variable."""
    return abs(x[:, None] - x).max(-1) < RADIUS


@given(seeds)
def test_niche_centres(seed):
    """In order of cost, a point is a centre unless a centre of its group shares its niche."""
    x, (cost, group, _) = points(seed), points(seed + 1).T.astype(int)
    near, is_centre = share_a_niche(x), np.zeros(len(x), bool)
    for i in np.argsort(cost, kind="stable"):
        is_centre[i] = not (is_centre & near[i] & (group == group[i])).any()
    np.testing.assert_array_equal(fast(greedy.niche_centres)(x, cost, group, RADIUS), is_centre)


@given(seeds)
def test_clearing_rounds(seed):
    """Each round takes the best remaining point of every niche."""
    x, (cost, _, _) = points(seed), points(seed + 1).T.astype(int)
    near, taken, waiting = share_a_niche(x), [], list(np.argsort(cost, kind="stable"))
    for round_number in range(len(x)):
        winners = []
        for i in waiting:
            if not near[i, winners].any():
                winners.append(i)
        taken += [(i, round_number) for i in winners]
        waiting = [i for i in waiting if i not in winners]
    rows_and_rounds = fast(greedy.clearing_rounds, 3)(x, cost, RADIUS, 30)
    np.testing.assert_array_equal(np.transpose(rows_and_rounds), taken[:30])


@given(seeds)
def test_pairs_of_neighbours(seed):
    """In a round, each point is paired with its nearest unpaired one, and none is used twice."""
    x = np.random.default_rng(seed).random((21, 2))
    pairs = np.transpose(fast(greedy.pairs_of_neighbours, 2)(KEY, x, 2)).reshape(2, 10, 2)
    for one_round in pairs:
        distances = plain.to_others(x)
        for a, b in one_round:
            assert b == distances[a].argmin()
            distances[:, [a, b]] = np.inf
        assert len(set(one_round.ravel())) == 20
