"""`sweep`: its scores, its compiled programs, and the kinds of parameter that it accepts."""

import jax.numpy as jnp
import pytest
import xarray

import jaxmmo as mmo
from jaxmmo.runner import program_cache

pytestmark = pytest.mark.usefixtures("quick_compiler")
SMALL = mmo.MOEADMM(pop_size=24)


def test_a_sweep_equals_separate_runs_and_compiles_once_for_each_shape(tmp_path):
    known = set(program_cache.CACHE.entries)
    grid, mine = (
        {"eta_c": [2, 5.5, 20], "slots": [2, 3]},
        {"spread": lambda run: run.x[:, 0].std(), "igdx": "igdx"},
    )
    table = mmo.sweep("MMF4", SMALL, grid, evaluations=300, seeds=[4, 7], metrics=mine)
    assert len(set(program_cache.CACHE.entries) - known) == 2
    assert table["igdx"].dims == ("eta_c", "slots", "seed")
    alone = mmo.minimize("MMF4", SMALL.replace(eta_c=5.5, slots=3), evaluations=300, seed=7)
    cell = table.sel(eta_c=5.5, slots=3, seed=7)
    assert (cell["igdx"], cell["spread"]) == (alone.scores()["igdx"], alone.x[:, 0].std())
    table.to_netcdf(tmp_path / "t.nc")
    assert xarray.load_dataset(tmp_path / "t.nc").equals(table)


def test_problems_weight_controls_and_lists_can_be_swept():
    algorithm = SMALL.replace(weight_control=mmo.DCWV(p=0.5))
    table = mmo.sweep(
        "SYM-PART", algorithm, [{"p": 0.3, "problem.a": 1}, {"a": 3}], evaluations=300, seeds=1
    )
    alone = mmo.minimize(
        mmo.problems.get("SYM-PART", a=1),
        SMALL.replace(weight_control=mmo.DCWV(p=0.3)),
        evaluations=300,
    )
    assert table["igdx"].sel(config=0).item() == alone.scores()["igdx"]
    mine = mmo.Problem(
        lambda x, d: jnp.stack([x[0], 1 - x[0]]) + d["lift"], [0], [1], data={"lift": 0.0}
    )
    volume = mmo.sweep(mine, SMALL, {"lift": [0.0, 0.5]}, evaluations=300, seeds=1)["hypervolume"]
    assert volume[0] > volume[1] > 0
    with pytest.raises(mmo.InputError, match="Did you mean 'slots'"):
        mmo.sweep("MMF1", SMALL, {"slot": [2]})


def test_each_swept_part_can_have_its_own_fields_set():
    class Jitter(mmo.operators.Part):
        sigma: float = 0.1

        def __call__(self, key, parent, context):
            return parent + self.sigma

    configurations = [
        {"variation": Jitter(), "sigma": 0.2},
        {"variation": mmo.operators.DifferentialEvolution(), "f": 0.9},
    ]
    table = mmo.sweep("MMF4", SMALL, configurations, evaluations=100, seeds=1)
    for i, part in enumerate([Jitter(sigma=0.2), mmo.operators.DifferentialEvolution(f=0.9)]):
        alone = mmo.minimize("MMF4", SMALL.replace(variation=part), evaluations=100)
        assert table["igdx"].sel(config=i).item() == pytest.approx(alone.scores()["igdx"])
