"""Hypervolumes that can be compared: in `compare`, in `Result.scores` and in histories."""

import numpy as np
import pytest

import jaxmmo as mmo
from tests.helpers import made_up

pytestmark = pytest.mark.usefixtures("quick_compiler")


def test_the_hypervolume_of_maximised_objectives():
    """`maximize` applies to all objectives or to some. Forgetting it gives a warning."""
    f = np.array([[1, 3], [2, 1]])
    assert mmo.metrics.hypervolume(f, 0, maximize=True) == 4
    assert mmo.metrics.hypervolume(f, [4, 0], maximize=[False, True]) == 9
    with pytest.warns(UserWarning, match="maximize"):
        assert mmo.metrics.hypervolume(f, 0) == 0


def test_results_are_compared_on_one_scale():
    """The scale comes from all the feasible answers together, or from a reference point."""
    x = [[0], [1]]
    good, poor = made_up.result(x, [[0, 1], [1, 0]]), made_up.result(x, [[1, 2], [2, 1]])
    table = mmo.compare({"good": good, "poor": poor})
    assert table["hypervolume"].to_dict() == pytest.approx({"good": 0.96, "poor": 0.11})
    assert table.attrs["reference_point"] == pytest.approx([2.2, 2.2])
    assert mmo.compare([good, poor], reference_point=3)["hypervolume"].tolist() == [8, 3]
    assert poor.scores(reference_point={"f1": 3, "f2": 4}) == {"hypervolume": 5}
    infeasible = made_up.result(x, [[-5, -5], [-6, -4]], violation=1)
    assert mmo.compare([good, infeasible])["hypervolume"].tolist() == pytest.approx([0.21, 0])
    with pytest.warns(UserWarning, match="scaled to this result alone"):
        good.scores("hypervolume")
    with pytest.raises(mmo.InputError, match="different problems"):
        mmo.compare([good, made_up.result(x, [[0, 1], [1, 0]], maximize="f1")])


def two_spheres(x):
    """Two spheres with different centres. The second is negated, to be maximised."""
    return (x**2).sum(), -((x - 1) ** 2).sum()


@pytest.mark.parametrize("black_box", [False, True])
def test_a_history_of_hypervolumes_has_one_scale(black_box, tmp_path):
    """A history, and a convergence plot of several, end at the values that `compare` gives."""
    make, more = (mmo.Problem.black_box, {"n_obj": 2}) if black_box else (mmo.Problem, {})
    problem, small = make(two_spheres, [-5] * 3, 5, maximize="f2", **more), mmo.NSGA2(pop_size=20)
    options = {"seeds": 2, "history": "hypervolume", "every": 5}
    long, short = (mmo.minimize(problem, small, evaluations=n, **options) for n in (600, 40))
    volumes = long.history["hypervolume"]
    assert (volumes[:, 0] < volumes[:, -1]).all()
    assert volumes[:, -1].mean() == pytest.approx(mmo.compare([long])["hypervolume"][0])
    long.save(tmp_path / "r.npz")
    figure = mmo.plot.convergence({"a": mmo.load(tmp_path / "r.npz"), "b": short}, "hypervolume")
    ends = [line.get_ydata()[-1] for line in figure.axes[0].lines]
    assert ends == pytest.approx(mmo.compare([long, short])["hypervolume"].tolist())
