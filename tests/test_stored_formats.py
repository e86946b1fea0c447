"""Files in every stored format can still be read, and damaged files are refused.

Each sample in `frozen/` was written by the version of the format in its name. Never edit one.
"""

import json
import re
import shutil
import sys
import time

import jax
import numpy as np
import pytest
import xarray

import jaxmmo as mmo
from jaxmmo.base import files
from jaxmmo.experiments import sweep_table, workers
from jaxmmo.experiments.placement import Placement
from jaxmmo.experiments.store import Cell, Store
from jaxmmo.runner.identity import fingerprint
from tests.helpers import frozen_users_code as users
from tests.helpers import spies
from tests.helpers.paths import FROZEN

pytestmark = pytest.mark.usefixtures("quick_compiler")
HAS_VERSIONS_OF_SAMPLES = sys.version_info[:2] == (3, 11) and jax.__version__ == "0.10.2"
"""Whether traces and bytecode can be compared with those in the samples."""
CHECKPOINTS_BY_ALGORITHM = {
    path.name: path
    for folder in ("checkpoint-1", "checkpoint-3-rivals")
    for path in sorted((FROZEN / folder).iterdir())
}


def bowls(x):
    return ((x - 1) ** 2).sum(), ((x + 1) ** 2).sum()


def test_every_format_has_a_sample():
    assert {re.match(r"\w+-\d+", path.name)[0] for path in FROZEN.iterdir()} == {
        f"{k}-{v + 1}" for k, newest in files.VERSIONS.items() for v in range(newest)
    }


def test_a_frozen_result_loads_with_its_settings_and_history():
    result = mmo.load(FROZEN / "result-1.npz")
    assert (result.problem.name, result.seeds.tolist(), result.evaluations.tolist()) == (
        "SYM-PART",
        [4, 9],
        [80, 80],
    )
    assert result.settings["algorithm"]["eta_c"] == 15 and result.versions["jaxmmo"] == "0.1.0"
    np.testing.assert_allclose(result.f, result.problem.evaluate(result.x), rtol=1e-5)
    np.testing.assert_allclose(result.history["igdx"][:, -1], result.scores()["igdx"], rtol=1e-5)


def checkpoint_case(name):
    """The quick tests take the algorithms whose fields have stored names."""
    is_quick = name in ("MOEA-D-MM", "MOEA-D-AD")
    return pytest.param(name, marks=[] if is_quick else [pytest.mark.thorough])


@pytest.mark.parametrize("name", list(map(checkpoint_case, CHECKPOINTS_BY_ALGORITHM)))
def test_a_frozen_checkpoint_of_each_algorithm_still_fits(name, tmp_path):
    shutil.copytree(CHECKPOINTS_BY_ALGORITHM[name], tmp_path, dirs_exist_ok=True)
    problem = mmo.Problem.black_box(bowls, [-2, -2], [2, 2], n_obj=2)
    loop = mmo.AskTell(
        problem, mmo.algorithms.get(name, pop_size=8), evaluations=100, checkpoint=tmp_path
    )
    assert 8 <= loop._run.spent <= 21 and not loop.done
    if name in ("MOEA-D-MM", "Atlas"):
        while not loop.done:
            loop.tell([bowls(x) for x in loop.ask()])
        assert loop.result().evaluations > 90


def test_every_algorithm_has_a_frozen_checkpoint():
    frozen = {type(mmo.algorithms.get(name)) for name in CHECKPOINTS_BY_ALGORITHM}
    assert frozen == {type(mmo.algorithms.get(name)) for name in mmo.algorithms.names()}


def test_a_frozen_study_opens_and_is_not_run_again(tmp_path):
    shutil.copytree(FROZEN / "study-1", tmp_path, dirs_exist_ok=True)
    stored = sorted(tmp_path.rglob("*.npz"))
    opened = mmo.study(folder=tmp_path)
    assert len(opened.runs) == 4
    again = mmo.study(
        folder=tmp_path,
        problems=["MMF1"],
        algorithms=["MOEA/D", "NSGA-II"],
        pop_size=8,
        evaluations=40,
        seeds=2,
    )
    assert sorted(tmp_path.rglob("*.npz")) == stored
    assert again.runs.equals(opened.runs)


def test_a_frozen_sweep_opens():
    table = xarray.load_dataset(FROZEN / "sweep-1.nc")
    assert table["igdx"].dims == ("eta_c", "seed") and table.attrs["version"] == 1


def test_a_frozen_sweep_of_two_problems_opens_and_resumes_from_its_scores(tmp_path, monkeypatch):
    table = sweep_table.read(FROZEN / "sweep-2.nc")
    assert table["igdx_history"].dims == ("problem", "eta_c", "seed", "evaluations")
    assert mmo.metrics.ecdf(table, targets=[100]).share.max() == 1
    assert set(mmo.metrics.attainment(table, "SYM-PART").algorithm) == {"eta_c=2", "eta_c=30"}
    shutil.copytree(FROZEN / "scores-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(fingerprint, "__version__", "9.0")
    batches = spies.batches_run(monkeypatch)
    options = {"evaluations": 48, "seeds": 2, "history": 2, "fronts": True, "metrics": ["igdx"]}
    arguments = ["MMF1", "SYM-PART"], mmo.MOEAD(pop_size=8), {"eta_c": [2, 30]}
    assert mmo.sweep(*arguments, checkpoint=tmp_path, **options).equals(table) and not batches


def test_a_users_result_round_trips_without_its_function(tmp_path):
    problem = mmo.Problem(
        bowls,
        [-2, 0],
        [2, 3],
        variables=["ü", "n"],
        integer="n",
        maximize=[1],
        constraints=lambda x: x[0],
    )
    result = mmo.minimize(problem, mmo.MOEAD(pop_size=8), evaluations=80, history="populations")
    result.save(tmp_path / "any.name")
    loaded = mmo.load(tmp_path / "any.name")
    assert loaded.to_pandas().equals(result.to_pandas()) and repr(loaded) == repr(result)
    assert (loaded.settings, loaded.history.keys()) == (result.settings, result.history.keys())


def test_damaged_newer_and_foreign_files_are_refused(tmp_path):
    good, path = (FROZEN / "result-1.npz").read_bytes(), tmp_path / "r.npz"
    flipped = bytearray(good)
    flipped[good.index(b"x.npy") + 200] ^= 1
    for content in (b"", good[:-40], bytes(flipped)):
        path.write_bytes(content)
        with pytest.raises(mmo.InputError, match="r.npz is damaged"):
            mmo.load(path)
    np.savez(path, header=np.array([print], object))
    with pytest.raises(mmo.InputError, match="allow_pickle"):
        mmo.load(path)
    np.savez(
        path,
        header=np.frombuffer(
            json.dumps({"format": "jaxmmo result", "version": 99}).encode(), np.uint8
        ),
    )
    with pytest.raises(mmo.InputError, match="format 99, newer"):
        mmo.load(path)
    with pytest.raises(mmo.InputError, match="not a jaxmmo result"):
        mmo.load(FROZEN / "checkpoint-1" / "Atlas" / "seed-0.npz")
    (tmp_path / "seed-0.npz").write_bytes(good[:99])
    with pytest.raises(mmo.InputError, match="seed-0.npz is damaged"):
        mmo.minimize("MMF1", checkpoint=tmp_path)


MIXED = {"rate": mmo.Real(1e-3, 1, log=True), "alloy": mmo.Choice(["a", "b", "c"])}


def simulate(design):
    if design["rate"] > 0.5:
        raise ValueError("too fast")
    f = design["rate"], 1 / design["rate"] + (design["alloy"] == "b")
    return mmo.Outcome(f, g=0.002 - design["rate"], extras={"tag": design["alloy"] * 2})


def test_a_frozen_result_keeps_its_log_and_why_it_stopped():
    result = mmo.load(FROZEN / "result-2.npz")
    log = result.log()
    assert result.stopped_by.tolist() == ["callback", "evaluations"]
    assert log.groupby("seed").size().tolist() == result.evaluations.tolist()
    assert (
        log.error.notna().equals(log.rate > 0.5) and log.error.count() == result.failures.sum() > 0
    )
    for table in (log[log.error.isna()], result.to_pandas()):
        assert (table.f1 == table.rate).all() and (table.tag == table.alloy * 2).all()
    assert mmo.load(FROZEN / "result-1.npz").stopped_by.tolist() == ["evaluations"] * 2


def test_a_frozen_result_keeps_its_errors_its_features_and_the_form_of_its_designs():
    """It is of a noisy black box with a repair, an angle, a permutation and a named tuple."""
    result = mmo.load(FROZEN / "result-4.npz")
    table, log, design = result.to_pandas(), result.log(), result.problem.design(result.x[0])
    assert design["gains"] == [0.44, None] and design["route"].order.tolist() == [2, 0, 3, 1]
    assert result.problem.noisy and result.problem.encoding.axes.periodic == (5,)
    assert result.settings["problem"]["repair"] and table.samples.tolist() == [4] * 6
    last = log.groupby(list(result.problem.variables)).f1.get_group(tuple(result.x[0])).tail(4)
    np.testing.assert_allclose([table.f1[0], table.f1_se[0]], [last.mean(), last.sem()], 1e-4)
    features = np.column_stack([table["gains.0"], table["route.order[0]"] / 3])
    np.testing.assert_allclose(table[["feature1", "feature2"]], features)
    np.testing.assert_allclose(np.ptp(result._positions(), axis=0), [0.8, 0])


@pytest.mark.filterwarnings("ignore:.*evaluations failed")
def test_a_frozen_checkpoint_with_a_log_resumes(tmp_path):
    shutil.copytree(FROZEN / "checkpoint-2" / "black-box", tmp_path, dirs_exist_ok=True)
    calls = []
    problem = mmo.Problem.black_box(
        lambda d: calls.append(d) or simulate(d),
        space=MIXED,
        n_obj=2,
        name="simulate",
        on_error="skip",
    )
    result = mmo.minimize(
        problem, mmo.MOEAD(pop_size=8), evaluations=80, seeds=2, checkpoint=tmp_path
    )
    assert (
        len(result.log()) == 160 == len(calls) + mmo.load(FROZEN / "result-2.npz").evaluations.sum()
    )


def test_a_frozen_checkpoint_of_many_runs_resumes(tmp_path):
    shutil.copytree(FROZEN / "checkpoint-2" / "jax", tmp_path, dirs_exist_ok=True)
    done = []
    options = {"evaluations": 80, "seeds": 3, "history": "populations", "every": 2}
    result = mmo.minimize(
        "MMF1", mmo.MOEAD(pop_size=8), checkpoint=tmp_path, callback=done.append, **options
    )
    assert min(run.evaluations for run in done) > 40
    assert result.history["evaluations"].tolist() == [[8, 24, 40, 56, 72, 80]] * 3


def test_a_partly_evaluated_batch_in_format_1_is_not_evaluated_again(tmp_path):
    shutil.copytree(FROZEN / "checkpoint-1-under-way", tmp_path, dirs_exist_ok=True)
    calls = []
    problem = mmo.Problem.black_box(
        lambda x: calls.append(x) or bowls(x), [-2, -2], [2, 2], n_obj=2, name="bowls"
    )
    result = mmo.minimize(problem, mmo.MOEAD(pop_size=8), evaluations=80, checkpoint=tmp_path)
    assert result.evaluations == 80 == len(calls) + 13


@pytest.mark.thorough
def test_an_older_atlas_checkpoint_is_migrated_with_its_points_and_evaluation_count(tmp_path):
    shutil.copytree(FROZEN / "checkpoint-1-atlas", tmp_path, dirs_exist_ok=True)
    stored = files.read_arrays(tmp_path / "seed-0.npz", "checkpoint")[1]
    stored_points = stored["state.memory.chart.x"].T[stored["state.memory.chart.used"]]
    result, longer = (
        mmo.minimize("MMF1", mmo.Atlas(pop_size=16), evaluations=budget, checkpoint=tmp_path)
        for budget in (3000, 4000)
    )
    assert result.evaluations == stored["state.evaluations"] == 2992 and result.mask.sum() > 12
    assert (result.x[:, None] == stored_points).all(-1).any(-1).mean() > 0.8
    assert longer.evaluations == 4000 and longer.settings["algorithm"]["revision"] == 3


def two_wells(x):
    return (x[0] ** 2 - 1) ** 2 + x[1] ** 2


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:the run in .* is resumed")
@pytest.mark.parametrize("sample", ["checkpoint-5-atlas", "checkpoint-6"])
@pytest.mark.parametrize("fn", [bowls, two_wells])
def test_a_checkpoint_of_each_later_revision_of_atlas_carries_on(sample, fn, tmp_path):
    """Format 5 holds revision 2, which is migrated. Format 6 holds the present memory."""
    shutil.copytree(FROZEN / sample / fn.__name__, tmp_path, dirs_exist_ok=True)
    problem, seen = mmo.Problem(fn, [-2, -2], [2, 2]), []
    options = {"evaluations": 3200, "checkpoint": tmp_path, "every": 1, "callback": seen.append}
    result = mmo.minimize(problem, mmo.Atlas(pop_size=16), **options)
    assert 2992 <= seen[0].evaluations <= 3008 and result.evaluations == 3200
    x = seen[0].x[seen[0].mask]  # What the stored run had found is there from the start.
    if fn is two_wells:
        np.testing.assert_allclose(np.sort(x[:, 0]), [-1, 1], atol=1e-3)
    else:
        assert len(x) > 12 and np.ptp(x[:, 0]) > 1.5 and np.median(abs(x[:, 0] - x[:, 1])) < 0.1


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:the run in .* is resumed")
@pytest.mark.parametrize("budget", [3200, 64_000])
def test_a_checkpoint_of_an_archive_with_layers_carries_on(budget, tmp_path):
    """The larger budget has wider generations, so its memory is rebuilt from all the layers."""
    shutil.copytree(FROZEN / "checkpoint-7", tmp_path, dirs_exist_ok=True)
    archive, seen = mmo.archives.DiversityArchive(max_layer_rows=256), []
    result = mmo.minimize(
        mmo.Problem(bowls, [-2, -2], [2, 2]),
        mmo.Atlas(pop_size=64, diversity_archive=archive),
        evaluations=budget,
        checkpoint=tmp_path,
        every=1,
        callback=lambda run: seen.append(run) or True,
    )
    x = result.x[result.mask]
    assert 2976 < result.evaluations <= 3104 and len(seen) == 1
    assert len(x) > 50 and np.ptp(x[:, 0]) > 1.5 and np.median(abs(x[:, 0] - x[:, 1])) < 0.1


def test_a_study_keeps_the_revisions_of_atlas_apart(tmp_path, monkeypatch):
    def key():
        (tmp_path / "cells/255d009816d8d5f9").mkdir(parents=True, exist_ok=True)
        cell = Cell("MMF1", "Atlas", mmo.problems.get("MMF1"), mmo.Atlas(), 10_000, range(2))
        return Placement(Store(tmp_path)).assign_keys([cell])[0].key

    assert key() != "255d009816d8d5f9"  # What the first revision stored it under.
    monkeypatch.setattr(mmo.Atlas, "revision", 1)
    assert key() == "255d009816d8d5f9"


@pytest.mark.filterwarnings("ignore:running again", "ignore:keeping the stored runs")
@pytest.mark.parametrize("sample", ["study-1-users", "study-2-users"])
def test_a_frozen_study_of_users_code_keeps_the_runs_of_built_in_algorithms(
    sample, tmp_path, monkeypatch
):
    shutil.copytree(FROZEN / sample, tmp_path, dirs_exist_ok=True)
    before = mmo.study(folder=tmp_path)
    assert len(before.runs) == 6 and before.result("bowls", "mine").evaluations == 40

    def fail_each(tasks, families, deliver, advance):
        for task in tasks:
            deliver(task.cell, "run again")

    monkeypatch.setattr(workers, "_run_together", fail_each)
    monkeypatch.setattr(fingerprint, "__version__", "9.0")
    failures = mmo.study(folder=tmp_path, **users.STUDY).failures
    if sample == "study-1-users":  # It did not record enough of the user's algorithm.
        assert failures == ["mine on bowls: run again", "mine on simulate: run again"]
    elif HAS_VERSIONS_OF_SAMPLES:
        assert not [line for line in failures if line.startswith("plain")]
    # An edit that is too small for the older scheme's eight values is noticed from now on.
    monkeypatch.setattr(users, "CENTRE", users.CENTRE * (1 + 1e-6))
    assert "plain on bowls: run again" in mmo.study(folder=tmp_path, **users.STUDY).failures


@pytest.mark.filterwarnings("ignore:the run in .* is resumed")
@pytest.mark.parametrize("sample", ["checkpoint-3-users", "checkpoint-4-users"])
def test_a_frozen_checkpoint_of_users_code_resumes(sample, tmp_path):
    shutil.copytree(FROZEN / sample, tmp_path, dirs_exist_ok=True)
    started, options = time.time(), {"evaluations": 400, "checkpoint": tmp_path / "black-box"}
    result = mmo.minimize(users.BLACK_BOX, mmo.MOEAD(pop_size=8), **options)
    assert (result.log().time < started).sum() == 40 and result.f.min() > 1e8
    assert np.ptp(result.x[:, 0]) > 3 and abs(result.x[:, 1]).mean() < 0.3  # Despite the offset.
    if sample == "checkpoint-3-users" and sys.version_info[:2] != (3, 11):
        pytest.skip("format 3 knew a user's algorithm by its bytecode, which is Python 3.11's")
    seen = []
    options = {"evaluations": 80, "checkpoint": tmp_path / "jax", "every": 1}
    mmo.minimize(users.IN_JAX, users.MINE, callback=seen.append, **options)
    assert [run.evaluations for run in seen] == [48, 56, 64, 72, 80]


def test_a_frozen_result_keeps_its_subsets():
    result = mmo.load(FROZEN / "result-3.npz")
    assert (result.subsets[result.mask] >= 0).all()
    assert len(result.modes()) == len(set(result.subsets[result.mask])) == 2


@pytest.mark.thorough
def test_a_frozen_checkpoint_of_atlas_resumes(tmp_path):
    shutil.copytree(FROZEN / "checkpoint-3", tmp_path, dirs_exist_ok=True)
    calls = []
    problem = mmo.Problem.black_box(
        lambda x: calls.append(x) or bowls(x), [-2, -2], [2, 2], n_obj=2, name="bowls"
    )
    result = mmo.minimize(problem, mmo.Atlas(pop_size=8), evaluations=80, checkpoint=tmp_path)
    assert len(result.log()) == 80 == len(calls) + 40


def noisy_loop(folder):
    problem = mmo.Problem.black_box(None, [-2, -2], [2, 2], n_obj=2, noisy=True)
    return mmo.AskTell(problem, mmo.NSGA2(pop_size=8), evaluations=120, checkpoint=folder)


@pytest.mark.parametrize(
    ("sample", "told"), [("checkpoint-3-noisy", 43), ("checkpoint-5-noisy", 107)]
)
def test_a_frozen_checkpoint_of_a_noisy_problem_resumes(sample, told, tmp_path):
    """Format 3 evaluated nothing again. Format 5's run is estimating, and has repaired points."""
    shutil.copytree(FROZEN / sample, tmp_path, dirs_exist_ok=True)
    loop = noisy_loop(tmp_path)
    assert loop.result().evaluations == told and len(loop.ask()) == 5
    while not loop.done:
        loop.tell([bowls(x) for x in loop.ask()])
    result = loop.result()
    assert result.evaluations == 120 and result.samples[result.mask].sum() == 24
