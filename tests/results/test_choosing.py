"""`Result.choose` and `Result.alternatives`, on made-up results."""

import dataclasses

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


def test_a_noisy_choice_is_not_the_luckiest_mean():
    """The best mean has the largest error. The pick reports its own, and more designs are near."""
    exact = made_up.three_lines(lambda t: 1 - np.sqrt(t))
    f, errors = exact.f.copy(), np.full(exact.f.shape, 0.005)
    f[60], errors[60] = f[60] - 0.1, 0.08
    lucky = dataclasses.replace(exact, f=f)
    assert lucky.choose().x[0] == pytest.approx(0.6)
    pick = dataclasses.replace(lucky, standard_error=errors).choose()
    assert pick.x[0] == 0.25 and pick.standard_error.tolist() == [0.005, 0.005]
    assert (
        "f1 = 0.25 ± 0.005, f2 = 0.5 ± 0.005" in repr(pick)
        and exact.choose().standard_error is None
    )

    errors[:] = 0.1
    errors[0] = np.nan
    noisy = dataclasses.replace(exact, standard_error=errors)
    assert [design.mode for design in exact.alternatives([0.25, 0.5])] == [0, 1]
    assert [design.mode for design in noisy.alternatives([0.25, 0.5])] == [0, 1, 2]


@pytest.mark.parametrize("seed", range(10))
def test_noise_makes_no_knee_in_a_flat_front(seed):
    t = np.linspace(0, 1, 80)[:, None]
    f = np.c_[t, 1 - t] + np.random.default_rng(seed).normal(0, 0.01, (80, 2))
    result = dataclasses.replace(made_up.result(t, f), standard_error=np.full(f.shape, 0.01))
    assert result.choose().x[0] == pytest.approx(0.5, abs=0.06)


def test_discrete_designs_that_tie_are_alternatives_even_without_structure():
    """Each tour ties, but for rounding, with its reverse and with a tour that is one swap away."""
    tours = np.random.default_rng(0).random((20, 12)).argsort(1)
    x = np.concatenate([tours, tours[:, ::-1], tours[:, [1, 0, *range(2, 12)]]])
    t = np.tile(np.linspace(0, 1, 20), 3)
    f = np.c_[1 + t, 2 - t] * np.repeat([1, 1 + 1e-7, 1], 20)[:, None]
    result = made_up.result(x, f, space=mmo.Permutation(12))
    pick = result.choose(tolerance=0)
    tied = {tuple(row) for row in x[np.isclose(f, pick.f).all(1)]}
    assert len(tied) == 3 and len(pick.alternatives) == 2
    assert {tuple(design.x) for design in (pick, *pick.alternatives)} == tied
    assert {tuple(design.x) for design in result.alternatives(pick.f, tolerance=0)} == tied
    order = " ".join(map(str, pick.design))
    assert f"x = [{order}]" in repr(pick) and "x around [" in repr(result.modes()[0])


def test_a_network_is_printed_by_its_arrays():
    space = {"layers": [mmo.Real(0, 1, shape=(32, 5)), mmo.Real(0, 1)]}
    t = np.linspace(0, 1, 11)[:, None]
    result = made_up.result(t * np.ones(161), np.c_[t, 1 - t], space=space)
    pick = result.choose()
    assert pick.design["layers"][0].shape == (32, 5)
    for text in (repr(pick), repr(result.modes()[0])):
        assert "[0.5 0.5 0.5 ...] (160 values)" in text and len(text) < 160
