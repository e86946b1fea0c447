"""The matrix in which `plot` draws bits, permutations and many variables."""

import numpy as np
from matplotlib import colormaps

import jaxmmo as mmo
from jaxmmo.plot.canvas import colour
from tests.helpers import made_up, sampled


def labels(texts):
    return [text.get_text() for text in texts]


def test_bits_are_filled_cells_in_the_order_of_the_first_objective():
    x = np.tril(np.ones((6, 6)))[::-1]
    result = made_up.result(x, np.c_[x.sum(1), -x.sum(1)], integer=True)
    axes = result.plot().axes
    assert [ax.get_title() for ax in axes][:2] == ["Decision space", "Principal components"]
    is_filled = (np.asarray(axes[0].images[0].get_array()) == colour(0)).all(-1)
    np.testing.assert_array_equal(is_filled, x[::-1])
    assert labels(axes[0].get_yticklabels()) == list("123456")
    assert labels(axes[0].get_xticklabels()) == list(result.problem.variables)


def test_a_permutation_has_its_items_written_in_its_cells():
    result = sampled.result(sampled.black_box(mmo.Permutation(7)))
    written = np.array(labels(result.plot().axes[0].texts), int).reshape(-1, 7)
    assert sorted(written.tolist()) == sorted(result.x.tolist())


def test_a_network_is_labelled_by_its_arrays_and_every_mode_keeps_a_row():
    space = {"kernel": mmo.Real(-1, 1, shape=(20, 10)), "bias": mmo.Real(-1, 1, shape=30)}
    t = np.r_[np.linspace(0, 1, 1000), 0.2, 0.5, 0.8]
    x = np.where(np.arange(1003)[:, None] < 1000, 0.5, -1) * np.ones(230) + 0.01 * t[:, None]
    result = made_up.result(x, np.c_[t, 1 - t], np.arange(1003) // 1000, space=space)
    ax = result.plot().axes[0]
    assert labels(ax.get_xticklabels()) == ["kernel", "bias"]
    assert ax.get_ylabel() == "240 of the 1003 designs, by f1"
    cells, strip = (np.asarray(image.get_array()) for image in ax.images)
    assert (strip[:, 0] == colour(0)).all(-1).sum() == 1
    np.testing.assert_allclose(cells[0, 0], colormaps["RdBu_r"](0.001))


def test_a_matrix_is_animated(tmp_path):
    problem = mmo.Problem(lambda x: x[:2] * 1.0, space=mmo.Permutation(5))
    run = mmo.minimize(problem, mmo.NSGA2(pop_size=8), evaluations=24, history="populations")
    mmo.plot.animation(run, tmp_path / "run.gif")
    assert (tmp_path / "run.gif").read_bytes().startswith(b"GIF8")
