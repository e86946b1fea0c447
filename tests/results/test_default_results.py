"""Results of the default algorithm: their modes, alternatives, tables and polishing.

These tests are in one file because they share compiled programs.
"""

import csv
import dataclasses

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.spatial import KDTree

import jaxmmo as mmo


@pytest.mark.parametrize(
    ("name", "count"), [("SYM-PART", 9), pytest.param("Omni-test", 27, marks=pytest.mark.thorough)]
)
def test_the_default_finds_every_subset(name, count):
    """`modes()` finds as many subsets as the indicator that knows the true ones."""
    for result in mmo.minimize(name, evaluations=30_000, seeds=2):
        assert result.scores("subsets")["subsets"] == len(result.modes()) == count


def nine_subsets(x, units):
    """Nine equivalent Pareto subsets on a 3 x 3 grid, as in SYM-PART, in the given units."""
    p = x / units["x"]
    p = p - 10 * jnp.clip(jnp.round(p / 10), -1, 1)
    return (
        jnp.stack([(p[0] + 1) ** 2 + p[1] ** 2, (p[0] - 1) ** 2 + p[1] ** 2]) * units["f"]
        + units["shift"]
    )


def problem_in_units(x=(1.0, 1.0), f=(1.0, 1.0), shift=0.0, **options):
    """`nine_subsets` as a problem, with scaled variables, and scaled and shifted objectives."""
    data = {"x": np.array(x), "f": np.array(f), "shift": shift}
    return mmo.Problem(nine_subsets, -20 * data["x"], 20 * data["x"], data=data, **options)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "units", [{}, {"x": (1e-6, 1e6)}, {"f": (1e-4, 1e5)}, {"shift": 1000.0}, {"shift": -1000.0}]
)
def test_the_default_finds_the_same_subsets_in_any_units(units):
    """Scaling the variables, or scaling or shifting the objectives, changes no mode."""
    problem = problem_in_units(**units)
    result_modes = mmo.minimize(problem, evaluations=20_000).modes()
    middles = np.array([mode.representative.x for mode in result_modes]) / problem.data["x"] / 10
    assert middles.round().tolist() == [[i, j] for i in (-1, 0, 1) for j in (-1, 0, 1)]
    assert not any(mode.local for mode in result_modes)


@pytest.mark.thorough
def test_a_larger_epsilon_keeps_more_local_subsets():
    """Atlas returns 2, 4 and 8 subsets as epsilon grows."""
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
def test_the_default_converges_with_many_variables():
    """Dominated points that are far apart in decision space must not fill the answer."""
    assert mmo.minimize("ZDT1", evaluations=30_000).scores("igd")["igd"] < 0.005


@pytest.mark.thorough
def test_alternatives_repr_and_csv_of_nine_modes(tmp_path):
    """Each mode gives an alternative. The CSV file escapes formulas, and keeps the user's names."""
    result = mmo.minimize(
        problem_in_units(variables=["=1+1", "seed"], objectives=["cost", "-mass"]),
        evaluations=20_000,
    )
    designs = result.alternatives([1, 1])
    assert sorted(design.mode for design in designs) == list(range(9))
    np.testing.assert_allclose([design.f for design in designs], 1, atol=0.2)
    with pytest.warns(UserWarning, match="no design reaches"):
        assert min(design.distance for design in result.alternatives([9, 9])) > 1
    assert "9 modes, 0 of them local" in repr(result) and len(repr(result).splitlines()) == 20
    result.to_csv(tmp_path / "designs.csv")
    header, *rows = csv.reader((tmp_path / "designs.csv").read_text().splitlines())
    assert header == ["seed_", "mode", "local", "'=1+1", "seed", "cost", "'-mass"]
    np.testing.assert_allclose(
        np.array(rows)[:, 3:5].astype(float), result.x[result.mask], rtol=1e-6
    )


@pytest.mark.thorough
@pytest.mark.parametrize("optimizer", [None, optax.adam(0.5)])
def test_polish_improves_and_stays_in_the_subset(optimizer):
    """Solutions that were moved off the Pareto set return to the subset that they came from."""
    result = mmo.minimize(problem_in_units(), evaluations=20_000)
    rough = result.x + np.float32([0, 0.5])
    result = dataclasses.replace(result, x=rough, f=np.asarray(result.problem.evaluate(rough)))
    polished = mmo.polish(result, optimizer=optimizer)
    assert (polished.f <= result.f)[result.mask].all()
    np.testing.assert_allclose(polished.f, result.problem.evaluate(polished.x), atol=1e-5)
    np.testing.assert_array_equal(
        (polished.x / 10).round()[result.mask], (rough / 10).round()[result.mask]
    )
    truth = KDTree(mmo.problems.get("SYM-PART-simple").pareto_set())
    assert np.median(truth.query(polished.x)[0]) < 0.05
    with pytest.raises(mmo.InputError, match="needs gradients"):
        mmo.polish(result, mmo.Problem.black_box(None, [0, 0], [1, 1], n_obj=2))
