"""What the default finds, and what a result says of it."""

import csv
import dataclasses

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.spatial import KDTree

import jaxmmo as mmo
from jaxmmo.results.modes import modes

CASES = [
    ("SYM-PART", 9, 0),
    ("SYM-PART-rotated", 9, 0),
    ("multi-polygon", 4, 0),
    ("Omni-test", 27, 0),
    ("MMF11", 2, 1),
    ("ZDT1", 1, 0),
]


@pytest.mark.parametrize(("name", "count", "local"), CASES)
@pytest.mark.parametrize("sampling", ["even", "random", "noisy"])
def test_modes_of_a_well_covered_set(name, count, local, sampling):
    problem, rng = mmo.problems.get(name), np.random.default_rng(0)
    x = (
        problem.pareto_set(400)
        if sampling == "even"
        else rng.permutation(problem.pareto_set())[:500]
    )
    if sampling == "noisy":
        x = np.clip(
            x + rng.normal(0, 0.001, x.shape) * np.ptp(x, axis=0), problem.lower, problem.upper
        )
    found = modes(x, np.asarray(problem.evaluate(x)), problem)
    assert (len(found), sum(mode.local for mode in found)) == (count, local)
    assert sum(mode.size for mode in found) == len(x)


@pytest.mark.parametrize(
    ("name", "count", "local"), [CASES[0], pytest.param(*CASES[3], marks=pytest.mark.thorough)]
)
def test_the_default_finds_every_subset(name, count, local):
    for found in mmo.minimize(name, evaluations=30_000, seeds=2):
        assert found.scores("subsets")["subsets"] == len(found.modes()) == count


def nine(x, units):
    p = x / units["x"]
    p = p - 10 * jnp.clip(jnp.round(p / 10), -1, 1)
    return (
        jnp.stack([(p[0] + 1) ** 2 + p[1] ** 2, (p[0] - 1) ** 2 + p[1] ** 2]) * units["f"]
        + units["shift"]
    )


def in_units(x=(1.0, 1.0), f=(1.0, 1.0), shift=0.0, **options):
    data = {"x": np.array(x), "f": np.array(f), "shift": shift}
    return mmo.Problem(nine, -20 * data["x"], 20 * data["x"], data=data, **options)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "units", [{}, {"x": (1e-6, 1e6)}, {"f": (1e-4, 1e5)}, {"shift": 1000.0}, {"shift": -1000.0}]
)
def test_the_default_finds_the_same_subsets_in_any_units(units):
    problem = in_units(**units)
    found = mmo.minimize(problem, evaluations=20_000).modes()
    middles = np.array([mode.representative.x for mode in found]) / problem.data["x"] / 10
    assert middles.round().tolist() == [[i, j] for i in (-1, 0, 1) for j in (-1, 0, 1)]
    assert not any(mode.local for mode in found)


@pytest.mark.thorough
def test_epsilon_decides_which_local_subsets_are_wanted():
    table = mmo.sweep(
        "IDMPM3T4_e",
        mmo.Atlas(pop_size=300),
        {"epsilon": [0, 0.25, 0.6]},
        evaluations=15_000,
        seeds=2,
        metrics="subsets",
    )
    assert table["subsets"].values.tolist() == [[2, 2], [4, 4], [8, 8]]


@pytest.mark.thorough
def test_poor_points_do_not_gather_in_many_dimensions():
    assert mmo.minimize("ZDT1", evaluations=30_000).scores("igd")["igd"] < 0.005


def test_alternatives_tables_and_summary(tmp_path):
    found = mmo.minimize(
        in_units(variables=["=1+1", "seed"], objectives=["cost", "-mass"]), evaluations=20_000
    )
    designs = found.alternatives([1, 1])
    assert sorted(design.mode for design in designs) == list(range(9))
    np.testing.assert_allclose([design.f for design in designs], 1, atol=0.2)
    with pytest.warns(UserWarning, match="no design reaches"):
        assert min(design.distance for design in found.alternatives([9, 9])) > 1
    assert "9 modes, 0 of them local" in repr(found) and len(repr(found).splitlines()) == 11
    found.to_csv(tmp_path / "designs.csv")
    header, *rows = csv.reader((tmp_path / "designs.csv").read_text().splitlines())
    assert header == ["seed_", "mode", "local", "'=1+1", "seed", "cost", "'-mass"]
    np.testing.assert_allclose(np.array(rows)[:, 3:5].astype(float), found.x[found.mask], rtol=1e-6)


@pytest.mark.parametrize(
    "optimizer", [None, pytest.param(optax.adam(0.5), marks=pytest.mark.thorough)]
)
def test_polish_improves_and_stays_in_the_subset(optimizer):
    found = mmo.minimize(in_units(), evaluations=20_000)
    rough = found.x + np.float32([0, 0.5])
    found = dataclasses.replace(found, x=rough, f=np.asarray(found.problem.evaluate(rough)))
    polished = mmo.polish(found, optimizer=optimizer)
    assert (polished.f <= found.f)[found.mask].all()
    np.testing.assert_allclose(polished.f, found.problem.evaluate(polished.x), atol=1e-5)
    np.testing.assert_array_equal(
        (polished.x / 10).round()[found.mask], (rough / 10).round()[found.mask]
    )
    truth = KDTree(mmo.problems.get("SYM-PART-simple").pareto_set())
    assert np.median(truth.query(polished.x)[0]) < 0.05
    with pytest.raises(mmo.InputError, match="needs gradients"):
        mmo.polish(found, mmo.Problem.black_box(None, [0, 0], [1, 1], n_obj=2))


@pytest.mark.parametrize(("n_var", "n_obj"), [(1, 2), (3, 3), (12, 6)])
def test_plots_in_any_dimension(n_var, n_obj, tmp_path):
    problem = mmo.Problem(lambda x: (x[0] - jnp.arange(n_obj)) ** 2, [0] * n_var, 5, name=r"$\bad$")
    found = mmo.minimize(
        problem, mmo.MOEAD(pop_size=12), evaluations=36, history="populations", every=2
    )
    axes = found.plot(tmp_path / "sets.svg").axes
    assert [ax.name for ax in axes] == ["3d" if n_var == 3 else "rectilinear"] * 2
    assert type(axes[0].collections[0]).__name__.startswith("Line") == (n_var > 3)
    mmo.plot.animation(found, tmp_path / "run.gif")
    assert (tmp_path / "run.gif").read_bytes().startswith(b"GIF89a")
