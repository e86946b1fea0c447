"""`tune` and `jaxmmo tune`, on real runs."""

import json
import signal
import subprocess
import sys
import time

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxmmo as mmo
from jaxmmo.experiments.tuning import tuning_file
from tests.helpers import spies

pytestmark = pytest.mark.usefixtures("quick_compiler")
POOR = mmo.MOEAD(pop_size=8, p_c=0.0, p_m=0.0)
"""It never leaves its first population."""
SPACE = {"p_m": mmo.Real(0, 1), "eta_m": mmo.Real(1, 100, log=True)}
OPTIONS = {"evaluations": 160, "runs": 200, "metric": "igd"}
TOML = """problems = ["MMF1", "model.py:problem"]
algorithm = { name = "MOEA/D", pop_size = 8, p_c = 0.0, p_m = 0.0 }
evaluations = 160
runs = 200
[space]
p_m = { real = [0, 1] }
eta_m = { real = [1, 100], log = true }
"""


def test_a_tuning_helps_compiles_once_and_resumes(monkeypatch, tmp_path):
    def run(**more):
        return mmo.tune(["MMF1", "SYM-PART"], POOR, SPACE, test="MMF4", **OPTIONS | more)

    programs = spies.programs_compiled(monkeypatch)
    tuned = run(checkpoint=tmp_path)
    assert len(programs) <= 1 and tuned.helped and "the winner is better" in str(tuned)
    runs, trials = tuned.runs, tuned.trials
    assert 180 < len(runs) <= 200 and trials.runs.sum() == (runs.stage == "race").sum()
    winner = trials[trials["rank"] == 1].iloc[0]
    assert (winner.p_m, winner.eta_m) == (tuned.best.p_m, tuned.best.eta_m) and winner.score < 1
    raced, final = runs[runs.stage == "race"], runs[runs.stage != "race"]
    assert "MMF4" not in set(raced.problem) and set(raced.seed).isdisjoint(final.seed)
    assert raced.groupby(["problem", "seed"]).size().min() > 1  # Trials share their instances.
    own = final[(final.problem == "MMF4") & (final.trial == winner.trial)]
    alone = mmo.minimize("MMF4", tuned.best, evaluations=160, seeds=own.seed.tolist())
    assert tuned.comparison.tuned.iloc[-1] == pytest.approx(alone.scores("igd")["igd"].mean(), 1e-3)
    assert [ax.get_xlabel() for ax in tuned.plot().axes[1:3]] == list(tuned.importance.index)
    batches = spies.batches_run(monkeypatch)
    assert run(checkpoint=tmp_path).trials.equals(trials) and batches == []
    assert not run(seed=1).trials.p_m.equals(trials.p_m)


def test_it_says_when_tuning_did_not_help_and_reports_invalid_trials():
    with pytest.warns(UserWarning) as caught:
        tuned = mmo.tune("MMF4", POOR, {"eta_m": mmo.Real(-20, 100)}, **OPTIONS)
    first, second = (str(warning.message) for warning in caught)
    assert not tuned.helped and first.startswith("Tuning did not help") and first in str(tuned)
    assert "were invalid, the first because eta_m must" in second
    trials = tuned.trials
    assert ((trials.eta_m < 0) == (trials.error != "")).all() and trials.runs[
        trials.eta_m < 0
    ].sum() == 0


@pytest.mark.filterwarnings("ignore:.*trials were invalid", "ignore:Tuning did not help")
def test_a_trial_that_cannot_run_on_one_problem_does_not_win():
    problems = ["MMF1", "MMF2", "MMF4", "MMF5", {"name": "MMF7", "evaluations": 8}]
    space = {"pop_size": mmo.Choice([8, 160]), "eta_m": mmo.Real(1, 2)}
    tuned = mmo.tune(problems, POOR, space, **OPTIONS)
    assert tuned.best.pop_size == 8 and tuned.trials.error.str.contains("evaluations=8").any()


def test_the_scale_of_a_problem_does_not_change_the_outcome():
    def problem(scale):
        def fn(x, data):
            return data * jnp.stack([x[0], 1 - x[0] + x[1]])

        return mmo.Problem(fn, [0, 0], [1, 1], data=scale)

    def run(scale, metric):
        problems = {"a": problem(1.0), "b": problem(scale)}
        return mmo.tune(problems, POOR, SPACE, evaluations=80, runs=100, metric=metric)

    for metric in ("hypervolume", lambda run: run.f.sum(-1).mean()):
        plain, scaled = run(1.0, metric), run(1024.0, metric)
        np.testing.assert_allclose(plain.trials.score, scaled.trials.score, atol=1e-5)
        assert plain.helped and plain.best.p_m == scaled.best.p_m > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"space": {"eta": mmo.Real(0, 1)}}, "unknown parameter to tune 'eta'. Did you mean"),
        ({"space": {"eta_m": [1, 2]}}, r"space\['eta_m'\] must be a Real"),
        ({"space": {"eta_m": mmo.Real(0, 1, shape=2)}}, "must be one number"),
        ({"space": {"p_c": mmo.Real(2, 3)}}, "no configuration .* is valid: p_c must be"),
        ({"space": {}}, "space must be like"),
        ({"runs": 30}, "runs=30 is too few"),
        ({"metric": ["igd", "igdx"]}, "one name or one function"),
        ({"test": ["MMF1"]}, "test: MMF1 is also tuned on"),
        ({"test": {"other": "MMF1"}}, "test: other is also tuned on"),
        ({"test_seeds": 5}, "test_seeds must be .* 6"),
        ({"test": ["MMF99"]}, "test: .*unknown problem"),
        ({"evaluations": 4}, "MOEA/D on MMF1: evaluations=4"),
        ({"problems": []}, "problems must be a list with at least one"),
    ],
)
def test_a_mistake_is_named_before_any_run(change, message, monkeypatch):
    batches = spies.batches_run(monkeypatch)
    with pytest.raises(mmo.InputError, match=message):
        mmo.tune(**{"problems": "MMF1", "algorithm": POOR, "space": SPACE} | OPTIONS | change)
    assert not batches


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("variation.f = { real = [0, 2] }", {"variation.f": mmo.Real(0, 2)}),
        ("slots = { integer = [1, 8] }", {"slots": mmo.Integer(1, 8)}),
        ("n = { choice = [1, 4], ordered = true }", {"n": mmo.Choice([1, 4], ordered=True)}),
        ("slots = [1, 8]", "space.slots must be a table"),
        ("slots = { integer = [1] }", r"space.slots: integer must be \[lower, upper\]"),
        ("slots = { integer = [1, 8], log = true }", "unknown option of integer 'log'"),
    ],
)
def test_a_file_describes_the_space(line, expected, tmp_path):
    path = tmp_path / "t.toml"
    path.write_text(f'problems = ["MMF1"]\nalgorithm = "MOEA/D"\n[space]\n{line}')
    if isinstance(expected, dict):
        assert tuning_file.arguments(path)["space"] == expected
    else:
        with pytest.raises(mmo.InputError, match=expected):
            tuning_file.arguments(path)


@pytest.mark.thorough
def test_the_command_resumes_after_a_kill_with_the_same_outcome(command, environment, tmp_path):
    (tmp_path / "t.toml").write_text(TOML)
    (tmp_path / "model.py").write_text("import jaxmmo as mmo\nproblem = mmo.problems.get('MMF4')")
    script = (
        "import time, jaxmmo.cli, jaxmmo.experiments.scored_runs as runs\n"
        "save, runs.SAVE_SECONDS = runs.ScoreCheckpoint.save, 0\n"
        "runs.ScoreCheckpoint.save = lambda self: (save(self), time.sleep(0.1))\n"
        "jaxmmo.cli.main()"
    )
    line = [sys.executable, "-c", script, "tune", "t.toml"]
    with subprocess.Popen(line, cwd=tmp_path, env=environment) as first:
        while len(list(tmp_path.glob("t/checkpoint/*.npz"))) < 10 and first.poll() is None:
            time.sleep(0.05)
        first.kill()
    assert first.returncode == -signal.SIGKILL
    printed = json.loads(command("tune", "t.toml", "--json").stdout)
    whole = mmo.tune(**tuning_file.arguments(tmp_path / "t.toml"))
    assert printed["parameters"] == whole.parameters and printed["helped"] == whole.helped
    assert len(pd.read_csv(tmp_path / "t/trials.csv")) == len(whole.trials)
    assert (tmp_path / "t/tuning.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.thorough
def test_a_cluster_gives_the_local_outcome(tmp_path, monkeypatch):
    from distributed import LocalCluster

    local = mmo.tune(["MMF1", "SYM-PART"], POOR, SPACE, **OPTIONS)
    batches = spies.batches_run(monkeypatch)
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with LocalCluster(
        n_workers=1, threads_per_worker=1, scheduler_kwargs={"dashboard": False}, **options
    ) as cluster:
        address = cluster.scheduler_address
        remote = mmo.tune(["MMF1", "SYM-PART"], POOR, SPACE, scheduler=address, **OPTIONS)
    pd.testing.assert_frame_equal(remote.runs, local.runs, rtol=1e-4)
    assert not batches
