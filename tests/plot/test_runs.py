"""Figures and animations of a run's solutions."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo
from tests.helpers import made_up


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
