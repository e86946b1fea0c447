"""Sweeps and studies of several problems: one batch, invalid combinations, history, checkpoints."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.experiments import scored_runs, sweep_table
from tests.helpers import spies

pytestmark = pytest.mark.usefixtures("quick_compiler")
TINY, BUDGET = mmo.MOEAD(pop_size=8), {"evaluations": 48, "seeds": 2}
THREE_SUITES = ["MMF1", "SYM-PART", "IDMPM2T1"]
GRID = {"eta_c": [2, 30]}
SHIFT = 0.0


def lifted(x, data):
    return jnp.stack([x[0], jnp.sqrt(data["lift"]) + 1 - x[0] + x[1]])


def test_problems_of_one_shape_are_one_batch_and_equal_separate_runs(monkeypatch, tmp_path):
    batches, programs = spies.batches_run(monkeypatch), spies.programs_compiled(monkeypatch)
    table = mmo.sweep(THREE_SUITES, TINY, GRID, **BUDGET)
    assert table["igdx"].dims == ("problem", "eta_c", "seed") and batches == [12]
    report = mmo.study(
        folder=tmp_path, problems=THREE_SUITES, algorithms=[TINY.replace(eta_c=2)], **BUDGET
    )
    assert batches == [12, 6] and len(programs) <= 1
    alone = mmo.minimize("SYM-PART", TINY.replace(eta_c=2), **BUDGET)
    np.testing.assert_allclose(report.result("SYM-PART", "MOEA/D").x, alone.x, rtol=1e-5)
    np.testing.assert_allclose(table["igdx"].sel(eta_c=2).values.ravel(), report.runs.igdx, 1e-5)


@pytest.mark.thorough
def test_under_vmap_each_run_is_scored_against_its_own_problem():
    options = BUDGET | {"history": 2, "metrics": "igdx"}
    plain = mmo.sweep(THREE_SUITES, TINY, GRID, **options)
    wide = mmo.sweep(THREE_SUITES, TINY, GRID, batch_size=7, **options)
    for name in ("igdx", "igdx_history"):
        np.testing.assert_allclose(wide[name], plain[name], rtol=1e-4)


def test_users_problems_share_a_program_and_keep_their_own_data(monkeypatch):
    problems = {
        "a": mmo.Problem(
            lambda x, d: x + d["other"] + d["lift"],
            [0, 0],
            [1, 1],
            data={"lift": 0.0, "other": 5.0},
        ),
        "b": mmo.Problem(lifted, [0, 0], [1, 1], data={"lift": 0.0}),
    }
    metrics = {
        "error": lambda run: abs(run.problem.evaluate(run.x) - run.f).max(),
        "seen": lambda run: run.problem.data["lift"],
    }
    programs = spies.programs_compiled(monkeypatch)
    with pytest.warns(UserWarning, match="1 of 6 .*\nproblem='b', lift=-1: all 8 evaluations"):
        table = mmo.sweep(problems, TINY, {"lift": [1, -1, 4]}, metrics=metrics, **BUDGET)
    np.testing.assert_array_equal(table["seen"][..., 0], [[1, -1, 4], [1, np.nan, 4]])
    assert table["error"].max() < 1e-5 and len(programs) == 1


def test_invalid_combinations_are_nan_and_the_rest_are_unchanged():
    grid = {"p_c": [2, 0.5, np.nan], "pop_size": [2, 8, 100]}
    with pytest.warns(UserWarning, match="24 of 27 combinations") as caught:
        table = mmo.sweep(THREE_SUITES, TINY, grid, **BUDGET)
    for reason in ("p_c must be between", "pop_size must be", "evaluations=48"):
        assert reason in str(caught[0].message) and reason in table.attrs["invalid"]
    valid = mmo.sweep(THREE_SUITES, TINY, {"p_c": [0.5]}, **BUDGET)["igdx"]
    np.testing.assert_array_equal(table["igdx"].sel(p_c=[0.5], pop_size=8), valid)
    assert table["igdx"].count() == table["failures"].count() == valid.size


def test_a_history_is_against_evaluations_and_is_saved(tmp_path):
    problems = [{"name": "MMF1", "evaluations": 24}, *THREE_SUITES[1:]]
    table = mmo.sweep(problems, TINY, GRID, history=2, fronts=True, metrics="igdx", **BUDGET)
    assert table["evaluations"].values.tolist() == [8, 24, 40, 48]
    np.testing.assert_array_equal(table["igdx_history"][..., -1], table["igdx"])
    shorter = mmo.sweep(THREE_SUITES, TINY, GRID, evaluations=24, seeds=2)
    np.testing.assert_array_equal(table["igdx_history"].sel(evaluations=24), shorter["igdx"])
    assert table["evaluations_spent"].max(["eta_c", "seed"]).values.tolist() == [24, 48, 48]
    table.to_netcdf(tmp_path / "t.nc")
    stored = sweep_table.read(tmp_path / "t.nc")
    assert mmo.metrics.ecdf(stored).equals(mmo.metrics.ecdf(table))
    assert mmo.metrics.attainment(stored, "SYM-PART").equals(
        mmo.metrics.attainment(table, "SYM-PART")
    )


def test_a_checkpoint_runs_only_what_is_new(monkeypatch, tmp_path):
    options = {"evaluations": 48, "history": 2, "checkpoint": tmp_path}
    mmo.sweep(THREE_SUITES, TINY, GRID, seeds=2, **options)
    batches, wider = spies.batches_run(monkeypatch), {"eta_c": [30, 7, 2]}
    resumed = mmo.sweep(THREE_SUITES, TINY, wider, seeds=3, **options)
    assert batches == [27 - 12]
    assert resumed.equals(mmo.sweep(THREE_SUITES, TINY, wider, seeds=3, evaluations=48, history=2))
    mmo.sweep(THREE_SUITES, TINY.replace(eta_m=3), GRID, seeds=2, **options)
    assert batches[-1] == 12
    for path in tmp_path.glob("*.npz"):
        path.write_bytes(path.read_bytes()[:300])
    with pytest.warns(UserWarning, match="is damaged"):
        assert mmo.sweep(THREE_SUITES, TINY, wider, seeds=3, **options).equals(resumed)


def test_an_interrupted_sweep_resumes_and_an_edit_is_noticed(monkeypatch, tmp_path):
    calls = []

    def simulate(x):
        if len(calls) == 100:
            calls.append(x)
            raise KeyboardInterrupt
        calls.append(x)
        return x[0], 1 - x[0] + (x[1] - SHIFT) ** 2

    def run(**options):
        return mmo.sweep(problem, TINY, GRID, history=2, **BUDGET, **options)

    monkeypatch.setattr(scored_runs, "SAVE_SECONDS", 0)
    problem = mmo.Problem.black_box(simulate, [0, 0], [1, 1], n_obj=2)
    with pytest.raises(KeyboardInterrupt, match="run again to resume"):
        run(checkpoint=tmp_path)
    batches = spies.batches_run(monkeypatch)
    resumed = run(checkpoint=tmp_path)
    assert batches == [2] and resumed.equals(run())  # Its hypervolumes have the scale of all runs.
    monkeypatch.setitem(globals(), "SHIFT", 0.5)
    with pytest.warns(UserWarning, match="running again .* 'SHIFT'"):
        assert not run(checkpoint=tmp_path).equals(resumed)


def test_a_mistake_in_a_metric_shows_at_once_and_no_metric_is_lost():
    calls = []
    problem = mmo.Problem.black_box(lambda x: calls.append(x) or x, [0, 0], [1, 1], n_obj=2)
    with pytest.raises(AttributeError, match="typo"):
        mmo.sweep(problem, TINY, GRID, metrics=lambda run: run.typo, **BUDGET)
    assert len(calls) <= 48

    def violation(run):
        return 3

    table = mmo.sweep(problem, TINY, GRID, metrics=[lambda _: 1, lambda _: 2, violation], **BUDGET)
    assert [table[name].max() for name in ("<lambda>", "<lambda> 2", "violation")] == [1, 2, 3]


def test_a_failing_cell_of_a_batch_is_the_only_one_lost(tmp_path):
    good = mmo.Problem(lifted, [0, 0], [1, 1], data={"lift": 1.0})
    problems = {"first": good, "bad": good.replace(data={"lift": -1.0}), "last": good}
    report = mmo.study(folder=tmp_path, problems=problems, algorithms=[TINY], history=2, **BUDGET)
    assert [line.split(":")[0] for line in report.failures] == ["MOEA/D on bad"]
    assert report.runs.problem.unique().tolist() == ["first", "last"]
    assert mmo.metrics.ecdf(report, "hypervolume", [0.0]).share.max() == 1


def test_a_studys_runs_have_a_column_for_each_parameter(tmp_path):
    algorithms = {"a": TINY, "b": TINY.replace(eta_c=3)}
    problems = ["MMF1", {"name": "SYM-PART", "a": 2}, "IDMPM2T1"]
    runs = mmo.study(folder=tmp_path, problems=problems, algorithms=algorithms, **BUDGET).runs
    means = runs.groupby(["problem", "algorithm"], sort=False).mean()
    assert means.eta_c.tolist() == [20, 3] * 3 and (means.pop_size == 8).all()
    assert means["problem.a"].fillna(0).tolist() == [0, 0, 2, 2, 0, 0]
    assert mmo.study(folder=tmp_path).runs.equals(runs)
