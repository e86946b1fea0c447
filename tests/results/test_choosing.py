"""`Result.choose` and `Result.alternatives`, on made-up results."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmmo as mmo
from tests.helpers import made_up


@pytest.mark.parametrize("maximize", [[False, False], [False, True]])
@pytest.mark.parametrize(
    ("shape", "knee"),
    [(lambda t: 1 - np.sqrt(t), 0.25), (lambda t: 1 - t, 0.5), (lambda t: 1 - t**2, 0.62)],
)
def test_the_default_choice_is_the_knee_with_its_alternative(shape, knee, maximize):
    """On convex, flat and concave fronts. The other global mode has the only alternative."""
    pick = made_up.three_lines(shape, maximize=maximize).choose()
    assert pick.design == pytest.approx({"x1": knee, "x2": 0.1}) and pick.mode == 0
    ((x, f, mode),) = pick.alternatives
    assert (mode, list(f), list(x)) == (1, list(pick.f), [pick.x[0], 0.5])


def test_choosing_by_weights_or_by_a_target():
    """Both may be a list or a dict, and invalid values are refused."""
    result = made_up.three_lines(lambda t: 1 - t)
    assert result.choose(weights=[3, 1]).f.tolist() == [0.25, 0.75]
    assert result.choose(weights={"f2": 1}).f.tolist() == [1, 0]
    assert result.choose(near={"f1": 0.3}).f == pytest.approx([0.3, 0.7])
    assert result.choose(near=[0, 0]).distance == pytest.approx(0.5 / 1.2)
    for bad in ({"weights": [1]}, {"weights": [-1, 1]}, {"near": {"f3": 0}}, {"near": [np.nan, 0]}):
        with pytest.raises(mmo.InputError):
            result.choose(**bad)


@given(st.integers(0, 999), st.integers(1, 4))
def test_a_choice_is_feasible_and_non_dominated_in_any_units(seed, objectives):
    """Scaling and shifting the objectives does not change the choice."""
    rng = np.random.default_rng(seed)
    x, f, bad = rng.random((30, 2)), rng.random((30, objectives)), np.arange(30) < 10
    pick = made_up.result(x, f, violation=bad).choose()
    assert not (f[~bad] < pick.f).all(1).any() and (x[~bad] == pick.x).all(1).any()
    scaled = made_up.result(x, f * 10.0 ** np.arange(objectives) - 7, violation=bad)
    np.testing.assert_array_equal(scaled.choose().x, pick.x)


def test_an_unreachable_target_gives_the_nearest_designs_and_a_warning():
    """The warning and the designs both say how far the target is."""
    with pytest.warns(UserWarning, match="misses by 41.7%"):
        designs = made_up.three_lines(lambda t: 1 - t).alternatives([0, 0])
    assert [(d.mode, *d.f) for d in designs] == [(0, 0.5, 0.5), (1, 0.5, 0.5)]
    assert designs[0].distance == pytest.approx(0.5 / 1.2)
