"""Choosing a design, and scores that can be compared."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmmo as mmo
from tests.helpers import made_up

pytestmark = pytest.mark.usefixtures("quick_compiler")


@pytest.mark.parametrize("maximize", [[False, False], [False, True]])
@pytest.mark.parametrize(
    ("shape", "knee"),
    [(lambda t: 1 - np.sqrt(t), 0.25), (lambda t: 1 - t, 0.5), (lambda t: 1 - t**2, 0.62)],
)
def test_the_knee_and_its_twin(shape, knee, maximize):
    pick = made_up.three_lines(shape, maximize=maximize).choose()
    assert pick.design == pytest.approx({"x1": knee, "x2": 0.1}) and pick.mode == 0
    ((x, f, mode),) = pick.alternatives
    assert (mode, list(f), list(x)) == (1, list(pick.f), [pick.x[0], 0.5])


def test_weights_and_a_target():
    found = made_up.three_lines(lambda t: 1 - t)
    assert found.choose(weights=[3, 1]).f.tolist() == [0.25, 0.75]
    assert found.choose(weights={"f2": 1}).f.tolist() == [1, 0]
    assert found.choose(near={"f1": 0.3}).f == pytest.approx([0.3, 0.7])
    assert found.choose(near=[0, 0]).distance == pytest.approx(0.5 / 1.2)
    for bad in ({"weights": [1]}, {"weights": [-1, 1]}, {"near": {"f3": 0}}, {"near": [np.nan, 0]}):
        with pytest.raises(mmo.InputError):
            found.choose(**bad)


@given(st.integers(0, 999), st.integers(1, 4))
def test_a_choice_is_feasible_and_unbeaten_whatever_the_units(seed, objectives):
    rng = np.random.default_rng(seed)
    x, f, bad = rng.random((30, 2)), rng.random((30, objectives)), np.arange(30) < 10
    pick = made_up.result(x, f, violation=bad).choose()
    assert not (f[~bad] < pick.f).all(1).any() and (x[~bad] == pick.x).all(1).any()
    scaled = made_up.result(x, f * 10.0 ** np.arange(objectives) - 7, violation=bad)
    np.testing.assert_array_equal(scaled.choose().x, pick.x)


def test_a_target_out_of_reach_gives_the_nearest_and_how_far():
    with pytest.warns(UserWarning, match="misses by 41.7%"):
        designs = made_up.three_lines(lambda t: 1 - t).alternatives([0, 0])
    assert [(d.mode, *d.f) for d in designs] == [(0, 0.5, 0.5), (1, 0.5, 0.5)]
    assert designs[0].distance == pytest.approx(0.5 / 1.2)


def test_the_hypervolume_of_maximised_objectives():
    f = np.array([[1, 3], [2, 1]])
    assert mmo.metrics.hypervolume(f, 0, maximize=True) == 4
    assert mmo.metrics.hypervolume(f, [4, 0], maximize=[False, True]) == 9
    with pytest.warns(UserWarning, match="maximize"):
        assert mmo.metrics.hypervolume(f, 0) == 0


def test_results_are_compared_on_one_scale():
    x = [[0], [1]]
    good, poor = made_up.result(x, [[0, 1], [1, 0]]), made_up.result(x, [[1, 2], [2, 1]])
    table = mmo.compare({"good": good, "poor": poor})
    assert table["hypervolume"].to_dict() == pytest.approx({"good": 0.96, "poor": 0.11})
    assert table.attrs["reference_point"] == pytest.approx([2.2, 2.2])
    assert mmo.compare([good, poor], reference_point=3)["hypervolume"].tolist() == [8, 3]
    assert poor.scores(reference_point={"f1": 3, "f2": 4}) == {"hypervolume": 5}
    cheat = made_up.result(x, [[-5, -5], [-6, -4]], violation=1)
    assert mmo.compare([good, cheat])["hypervolume"].tolist() == pytest.approx([0.21, 0])
    with pytest.warns(UserWarning, match="scaled to this result alone"):
        good.scores("hypervolume")
    with pytest.raises(mmo.InputError, match="different problems"):
        mmo.compare([good, made_up.result(x, [[0, 1], [1, 0]], maximize="f1")])


def bowls(x):
    return (x**2).sum(), -((x - 1) ** 2).sum()


@pytest.mark.parametrize("black_box", [False, True])
def test_a_history_of_hypervolumes_has_one_scale(black_box, tmp_path):
    make, more = (mmo.Problem.black_box, {"n_obj": 2}) if black_box else (mmo.Problem, {})
    problem, small = make(bowls, [-5] * 3, 5, maximize="f2", **more), mmo.NSGA2(pop_size=20)
    options = {"seeds": 2, "history": "hypervolume", "every": 5}
    long, short = (mmo.minimize(problem, small, evaluations=n, **options) for n in (600, 40))
    volumes = long.history["hypervolume"]
    assert (volumes[:, 0] < volumes[:, -1]).all()
    assert volumes[:, -1].mean() == pytest.approx(mmo.compare([long])["hypervolume"][0])
    long.save(tmp_path / "r.npz")
    figure = mmo.plot.convergence({"a": mmo.load(tmp_path / "r.npz"), "b": short}, "hypervolume")
    ends = [line.get_ydata()[-1] for line in figure.axes[0].lines]
    assert ends == pytest.approx(mmo.compare([long, short])["hypervolume"].tolist())


def test_a_picture_is_scaled_to_the_box_and_has_a_legend():
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, 50)[:, None]
    converged = made_up.result(np.hstack([t, 3e-4 * rng.random((50, 29))]), np.hstack([t, 1 - t]))
    lines = np.array(converged.plot().axes[0].collections[0].get_segments())
    assert lines[:, 1:, 1].max() < 1e-3
    labels = [label.get_text() for label in made_up.three_lines().plot().legends[0].get_texts()]
    assert labels == ["mode 0", "mode 1", "mode 2", "local: another mode does better"]
