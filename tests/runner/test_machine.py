"""Runs under the limits of the machine, and checkpoints that several processes share."""

import os
import subprocess
import sys
from concurrent import futures

import jax
import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.base import machine
from jaxmmo.runner import signals
from jaxmmo.runner.identity import algorithm_trace
from tests.helpers.small_runs import BOX, line

pytestmark = pytest.mark.usefixtures("quick_compiler")
TINY = mmo.MOEAD(pop_size=8)


def test_the_main_thread_never_waits_without_a_time_limit(monkeypatch):
    """On Windows, Ctrl-C could not interrupt such a wait."""
    limits, wait = [], futures.wait
    monkeypatch.setattr(signals.futures, "wait", lambda *a: limits.append(a[1]) or wait(*a))
    mmo.minimize("MMF1", TINY, evaluations=40)
    assert limits and max(limits) < 1


def test_a_history_that_cannot_fit_is_refused_unless_the_run_may_stop_sooner(monkeypatch):
    """A run that may stop sooner is refused only when its history has grown that large."""
    options = {"evaluations": 2 * 10**9, "history": "populations", "every": 1}
    with pytest.raises(mmo.InputError, match="the history needs at least .* Raise every=1"):
        mmo.minimize("MMF1", TINY, seeds=100, **options)
    assert mmo.minimize("MMF1", TINY, callback=lambda run: True, **options).evaluations == 8
    monkeypatch.setattr(machine, "memory", lambda: 20_000)
    with pytest.raises(mmo.InputError, match="the history needs") as refusal:
        mmo.minimize("MMF1", TINY, callback=lambda run: False, **options)
    assert refusal.value.result.evaluations > 100


@pytest.mark.parametrize(
    "name",
    [
        name if name == "Atlas" else pytest.param(name, marks=pytest.mark.thorough)
        for name in mmo.algorithms.names()
        if not name.endswith(("-TCH", "-PBI"))
    ],
)
def test_no_count_overflows_with_many_variables(name):
    """Each algorithm can be traced with 70,000 variables."""
    problem = mmo.Problem.black_box(None, np.zeros(70_000), 1, n_obj=2)
    traced = algorithm_trace.trace(mmo.algorithms.get(name), problem)
    assert jax.tree.leaves(traced.shapes[1].answer.x)[0].shape[1] == 70_000


LOCK_HOLDER = """
import jaxmmo as mmo
def line(x):
    input("running\\n")
mmo.minimize(mmo.Problem.black_box(line, [-2, -2], [2, 2], n_obj=2), mmo.MOEAD(pop_size=8),
             evaluations=16, seeds=2, checkpoint="kept")
"""


def test_two_processes_cannot_run_one_seed_in_a_checkpoint(tmp_path):
    """Other seeds can still run, and the lock ends with the process that held it."""

    def run(seed):
        problem = mmo.Problem.black_box(line, *BOX, n_obj=2)
        return mmo.minimize(problem, TINY, evaluations=16, seed=seed, checkpoint=tmp_path / "kept")

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", LOCK_HOLDER], cwd=tmp_path, **pipes) as other:
        try:
            other.stdout.readline()
            with pytest.raises(mmo.InputError, match="another process is running seed 1"):
                run(1)
            assert run(2).evaluations == 16
        finally:
            other.kill()
    assert run(1).evaluations == 16 and not list((tmp_path / "kept").glob(".*"))


def test_an_outdated_ask_tell_cannot_overwrite_a_checkpoint(tmp_path):
    """Another `AskTell` has continued the run, and its results are the ones kept."""

    def opened():
        problem = mmo.Problem.black_box(None, *BOX, n_obj=2)
        return mmo.AskTell(problem, TINY, evaluations=80, checkpoint=tmp_path)

    one, other = opened(), opened()
    other.tell([line(x) for x in other.ask()])
    with pytest.raises(mmo.InputError, match="another AskTell or process has carried on"):
        one.tell(np.zeros((8, 2)))
    np.testing.assert_array_equal(opened().result().f, other.result().f)


def test_a_simulator_may_change_directory(tmp_path, monkeypatch):
    """The relative paths of a checkpoint and of a study keep their meaning."""
    (tmp_path / "elsewhere").mkdir()
    problem = mmo.Problem.black_box(
        lambda x: os.chdir(tmp_path / "elsewhere") or line(x), *BOX, n_obj=2
    )
    monkeypatch.chdir(tmp_path)
    mmo.minimize(problem, TINY, evaluations=16, checkpoint="kept")
    os.chdir(tmp_path)
    report = mmo.study(
        folder="study", problems=[problem], algorithms=[TINY], evaluations=16, seeds=1
    )
    assert len((tmp_path / "kept/log-0.jsonl").read_text().splitlines()) == 17
    assert len(report.runs) == 1 and not list((tmp_path / "elsewhere").iterdir())
