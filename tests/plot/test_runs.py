"""Figures and animations of a run's solutions."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import pdist

import jaxmmo as mmo
from tests.helpers import made_up, sampled


@pytest.mark.parametrize(("n_var", "n_obj"), [(1, 2), (3, 3), (12, 6)])
def test_a_run_is_drawn_and_animated_in_any_dimension(n_var, n_obj, tmp_path):
    """Up to three dimensions give a scatter plot, and more give parallel coordinates."""
    problem = mmo.Problem(lambda x: (x[0] - jnp.arange(n_obj)) ** 2, [0] * n_var, 5, name=r"$\bad$")
    result = mmo.minimize(
        problem, mmo.MOEAD(pop_size=12), evaluations=36, history="populations", every=2
    )
    axes = result.plot(tmp_path / "sets.svg").axes
    assert [ax.name for ax in axes] == ["3d" if n_var == 3 else "rectilinear"] * 2
    assert type(axes[0].collections[0]).__name__.startswith("Line") == (n_var > 3)
    mmo.plot.animation(result, tmp_path / "run.gif")
    assert (tmp_path / "run.gif").read_bytes().startswith(b"GIF89a")


def test_a_figure_is_scaled_to_the_box_and_has_a_legend():
    """Noise in converged variables is not magnified, and the legend names each mode."""
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, 50)[:, None]
    converged = made_up.result(np.hstack([t, 3e-4 * rng.random((50, 29))]), np.hstack([t, 1 - t]))
    lines = np.array(converged.plot().axes[0].collections[0].get_segments())
    assert lines[:, 1:, 1].max() < 1e-3
    labels = [label.get_text() for label in made_up.three_lines().plot().legends[0].get_texts()]
    assert labels == ["mode 0", "mode 1", "mode 2", "local: another mode does better"]


@pytest.mark.parametrize("n_obj", [1, 2, 3, 5])
def test_noisy_objectives_have_error_bars(n_obj, tmp_path):
    """There is a bar for each objective of each row, and an unknown error has no length."""
    f = np.random.default_rng(0).dirichlet(np.ones(n_obj + 1), 6)[:, :n_obj]
    errors = np.array([[np.nan], *[[0.125]] * 5])
    figure = sampled.with_errors(made_up.result(f[:, :1], f), errors).plot(tmp_path / "bars.png")
    bars = [c for c in figure.axes[-1].collections if c.get_alpha() == 0.45]
    lengths = [np.ptp(segment, axis=0).max() for c in bars for segment in c.get_segments()]
    assert (len(lengths), np.count_nonzero(lengths)) == (6 * n_obj, 5 * n_obj)
    assert n_obj > 2 or max(lengths) == pytest.approx(0.25)


def test_a_mode_that_crosses_the_bounds_of_an_angle_is_drawn_in_one_piece():
    problem = sampled.black_box({"turn": mmo.Real(0, 360, periodic=True), "b": mmo.Real(0, 1)})
    x = np.column_stack([np.linspace(-20, 20, 41) % 360, np.zeros(41)])
    ax = sampled.result(problem, x).plot().axes[0]
    assert np.ptp(np.vstack([c.get_offsets() for c in ax.collections])[:, 0]) == 40
    ticks = {label.get_text(): label.get_position()[0] for label in ax.get_xticklabels()}
    assert ticks["0"] == 360 and all(float(text) == at % 360 for text, at in ticks.items())


@pytest.mark.parametrize(("copies", "label"), [(1, "feature1"), (50, "component 1")])
def test_feature_space_keeps_the_distances_between_features(copies, label):
    problem = sampled.black_box(
        mmo.Real(-1, 1, shape=3), features=lambda x: np.tile(np.abs(x[:2]), copies)
    )
    result = sampled.result(problem)
    ax = {ax.get_title(): ax for ax in result.plot().axes}["Feature space"]
    assert ax.get_xlabel() == label
    drawn = np.vstack([c.get_offsets() for c in ax.collections])
    np.testing.assert_allclose(np.sort(pdist(drawn)), np.sort(pdist(result.features)))
