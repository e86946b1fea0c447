"""Named variables and their encoding, the checks of `Problem`, and a single objective."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmmo as mmo
from jaxmmo.operators import rounding

pytestmark = pytest.mark.usefixtures("quick_compiler")
ALLOYS = ["steel", "=aluminium", "brass"]
SPACE = {
    "width": mmo.Real(0.01, 0.2),
    "rate": mmo.Real(1e-6, 1, log=True),
    "ribs": mmo.Integer(0, 12),
    "gauge": mmo.Choice([0.4, 0.31, 0.2], ordered=True),
    "alloy": mmo.Choice(ALLOYS),
    "weights": mmo.Real(-1, [[1], [2]]),
}
ATLAS = mmo.Atlas(pop_size=60)


def beam(d, xp, heavy):
    distance = (
        (xp.log10(d["rate"]) + 4) ** 2 + (d["ribs"] - 5) ** 2 / 4 + 5 * abs(d["gauge"] - 0.31)
    )
    distance += heavy + (d["weights"] ** 2).sum()
    f = [5 * d["width"] + distance, 1 - 5 * d["width"] + distance]
    return mmo.Outcome(f, g=[d["width"] - 0.18], extras={"miss": distance})


def simulate(design):
    return beam(design, np, design["alloy"] == ALLOYS[1])


def traced(design):
    return beam(design, jnp, jnp.array([0, 1, 0])[design["alloy"]])


@pytest.fixture(scope="module", params=["JAX", "black box"])
def result(request):
    if request.param == "JAX":
        return mmo.minimize(mmo.Problem(traced, space=SPACE), ATLAS, evaluations=6000)
    box = mmo.Problem.black_box(simulate, space=SPACE, n_obj=2)
    return mmo.minimize(box, ATLAS, evaluations=6000)


def test_results_show_decoded_values(result):
    """Tables, modes and designs have the user's numbers and options, and not their encoding."""
    table = result.to_pandas()
    assert set(table.gauge) == {0.31} and set(table.ribs) == {5} and table.ribs.dtype == int
    assert table.rate.between(5e-5, 2e-4).all() and table.width.max() <= 0.18
    assert sorted(table.groupby("mode").alloy.unique().map(list)) == [["brass"], ["steel"]]
    assert {mode.ranges["alloy"] for mode in result.modes()} == {("brass",) * 2, ("steel",) * 2}
    assert "alloy = brass" in repr(result) and {"weights[0,0]", "weights[1,0]"} <= set(table)
    again = [simulate(result.problem.design(x)) for x in result.x[result.mask]]
    np.testing.assert_allclose([one.f for one in again], table[["f1", "f2"]], atol=1e-5)
    np.testing.assert_allclose([one.extras["miss"] for one in again], table.miss, atol=1e-5)
    assert len(result.alternatives([0.5, 0.5])) == 2


def test_saved_results_and_plots_keep_decoded_values(result, tmp_path):
    result.save(tmp_path / "r.npz")
    loaded = mmo.load(tmp_path / "r.npz")
    pandas.testing.assert_frame_equal(loaded.to_pandas(), result.to_pandas(), check_exact=True)
    texts = {text.get_text() for text in loaded.plot().axes[0].texts}
    assert {*ALLOYS, "0.31", "0.4"} <= texts


def test_a_function_gets_plain_values_and_a_batch_gets_arrays():
    seen = []
    for batch in (False, True):
        box = mmo.Problem.black_box(seen.append, space=SPACE, n_obj=2, batch=batch)
        design = dict(zip(SPACE, (0.1, 1e-3, 3, 0.2, "brass", [[0], [1.5]]), strict=True))
        assert np.isnan(box.evaluate([design])).all()
    assert [type(v) for v in seen[0].values()] == [float, float, int, float, str, np.ndarray]
    assert [np.shape(v) for v in seen[1].values()] == [(1,)] * 5 + [(1, 2, 1)]
    assert seen[0]["gauge"] == 0.2 and seen[1]["alloy"][0] == "brass"


def test_a_log_scale_is_sampled_evenly_in_decades_and_options_evenly():
    problem = mmo.Problem(traced, space=SPACE)
    x = np.asarray(mmo.NSGA2(pop_size=6000).sample(jax.random.key(0), problem))
    for column, bins in ((np.log10(x[:, 1]), 6), (x[:, 4], 3)):
        np.testing.assert_allclose(np.histogram(column, bins)[0], 6000 / bins, rtol=0.1)


def test_unordered_options_are_all_equally_far_apart():
    """Crossing the first and last options does not favour the option in the middle."""
    problem = mmo.Problem(lambda d: jnp.zeros(2), space={"c": mmo.Choice(list("abcde"))})
    ends = problem.encoding.encode(np.tile([[0.0], [4.0]], (4000, 1)))
    child = mmo.operators.sbx(jax.random.key(0), jnp.array(ends), jnp.array(ends[::-1]))[0]
    x = problem.encoding.decode(
        rounding.round_and_clip(jnp.array([3, 4], "uint32"), child, problem.encoding.axes)
    )
    counts = np.bincount(np.asarray(x, int).ravel())
    assert counts[1:4].max() < 1.25 * counts[1:4].min() and counts[[0, 4]].min() > 2500
    unit = problem.encoding.unit(np.arange(5.0)[:, None])
    assert len({np.linalg.norm(a - b) for a, b in itertools.combinations(unit, 2)}) == 1


@given(st.integers(0, 2**32), st.floats(1e-30, 1e3), st.floats(1.5, 1e9))
def test_decoding_stays_in_bounds_and_encoding_undoes_it(seed, low, ratio):
    space = SPACE | {"rate": mmo.Real(low, low * ratio, log=True)}
    problem = mmo.Problem.black_box(None, space=space, n_obj=2)
    lower, upper = problem.encoding.axes[:2]
    unit = np.random.default_rng(seed).uniform(-0.2, 1.2, (50, len(lower))).clip(0, 1)
    x = problem.encoding.decode(
        np.where(
            problem.encoding.axes.whole,
            (lower + unit * (upper - lower)).round(),
            lower + unit * (upper - lower),
        )
    )
    assert ((problem.lower <= x) & (x <= problem.upper)).all()
    np.testing.assert_allclose(problem.encoding.decode(problem.encoding.encode(x)), x, rtol=1e-12)
    assert problem.encoding.decode(lower)[:2].tolist() == [0.01, low]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mmo.Real(0, 1, log=True), "above 0"),
        (lambda: mmo.Real(1, 0), "swap"),
        (lambda: mmo.Real(0, np.inf), "finite"),
        (lambda: mmo.Real([0, 0, 0], 1, shape=2), "do not fit"),
        (lambda: mmo.Real(0, 1, shape=(10**5, 10**5)), "n_var"),
        (lambda: mmo.Integer(0, 2.5), "whole"),
        (lambda: mmo.Choice("steel"), "list of options"),
        (lambda: mmo.Choice([]), "at least one"),
        (lambda: mmo.Choice(["a", "a"]), "twice"),
        (lambda: mmo.Problem(traced), "lower and upper, or"),
        (lambda: mmo.Problem(traced, SPACE), "space="),
        (lambda: mmo.Problem(traced, [0], [1], space=SPACE), "leave out"),
        (lambda: mmo.Problem(traced, space={"a": (0, 1)}), "must be a Real"),
        (lambda: mmo.Problem(traced, space={"a": mmo.Real(1e-60, 1, log=True)}), "cannot hold"),
        (lambda: mmo.Problem(jnp.sin, [0], [1], equalities=jnp.cos, tolerance=[1, 2]), "2 values"),
        (lambda: mmo.minimize(mmo.Problem(traced, space=SPACE), initial=[{"width": 1}]), "'rate'"),
        (lambda: mmo.minimize(mmo.Problem(jnp.sum, [0], [1]), "MOEA/D"), "two objectives"),
        (lambda: mmo.minimize(mmo.Problem(jnp.sum, [0], [1]), "NSGA-III"), "two objectives"),
    ],
)
def test_invalid_arguments_get_a_clear_error(build, message):
    with pytest.raises(mmo.InputError, match=message):
        build()


@pytest.mark.thorough
def test_bounds_that_are_far_too_wide_give_a_warning():
    def bowls(x):
        return jnp.stack([(x**2).sum(), ((x - 1) ** 2).sum()])

    with pytest.warns(UserWarning, match="range of 'x1', -1e.06 to 1e.06, is far wider"):
        mmo.minimize(mmo.Problem(bowls, [-1e6] * 2, [1e6] * 2), ATLAS, evaluations=30_000)


def test_a_single_objective_gives_all_its_global_minima():
    result = mmo.minimize(
        mmo.Problem(lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2, [-2, -2], [2, 2]),
        ATLAS,
        evaluations=4000,
    )
    assert result.f.shape == (60, 1) and not any(mode.local for mode in result.modes())
    best = [design.x for design in result.alternatives(0)]
    np.testing.assert_allclose(sorted(map(tuple, best)), [(-1, 0), (1, 0)], atol=0.02)
