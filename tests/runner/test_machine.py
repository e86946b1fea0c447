"""Limits of the machine and of a checkpoint are found early, and nothing is lost to them."""

import itertools
import os
import subprocess
import sys
from concurrent import futures

import jax
import numpy as np
import psutil
import pytest

import jaxmmo as mmo
from jaxmmo.base import machine
from jaxmmo.problems.black_box import Outputs
from jaxmmo.results.log import Log
from jaxmmo.runner import signals
from jaxmmo.runner.identity import algorithm_trace

pytestmark = pytest.mark.usefixtures("quick_compiler")
SMALL = mmo.MOEAD(pop_size=8)
BOX = [-2, -2], [2, 2]


def line(x):
    return x[0], 1 - x[0] + x[1] ** 2


@pytest.mark.parametrize(
    ("listed", "limits", "wanted"),
    [
        (
            "0::/job/step",
            {"job/memory.max": 2**30, "job/step/memory.max": "max", "job/cpu.max": "150000 100000"},
            (2**30, 2),
        ),
        ("0::/hidden", {"memory.max": 2**31, "cpu.max": "max 100000"}, (2**31, 64)),
        (
            "4:memory:/job\n3:cpu,cpuacct:/docker/1",
            {
                "memory/job/memory.limit_in_bytes": 2**29,
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "cpu,cpuacct/cpu.cfs_quota_us": 300000,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
            },
            (2**29, 3),
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, (None, 64)),
        (None, {}, (None, 64)),
    ],
)
def test_memory_and_cores_keep_to_a_control_group(listed, limits, wanted, tmp_path, monkeypatch):
    for name, text in (limits | ({"own": listed} if listed else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_core_quota", machine._core_quota.__wrapped__)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)  # As on Windows.
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: range(64), raising=False)
    assert machine.memory.__wrapped__() == (wanted[0] or psutil.virtual_memory().total)
    assert machine.cores() == wanted[1]


def test_the_main_thread_never_waits_without_a_time_limit(monkeypatch):
    limits, wait = [], futures.wait
    monkeypatch.setattr(signals.futures, "wait", lambda *a: limits.append(a[1]) or wait(*a))
    mmo.minimize("MMF1", SMALL, evaluations=40)
    assert limits and max(limits) < 1


@pytest.mark.parametrize("options", [range(10**9), range(10**30), itertools.count()])
def test_too_many_options_are_refused(options):
    with pytest.raises(mmo.InputError, match="at most 1,000,000 options"):
        mmo.Choice(options)


def test_a_history_that_cannot_fit_is_refused_unless_the_run_may_stop_sooner(monkeypatch):
    options = {"evaluations": 2 * 10**9, "history": "populations", "every": 1}
    with pytest.raises(mmo.InputError, match="the history needs at least .* Raise every=1"):
        mmo.minimize("MMF1", SMALL, seeds=100, **options)
    assert mmo.minimize("MMF1", SMALL, callback=lambda run: True, **options).evaluations == 8
    monkeypatch.setattr(machine, "memory", lambda: 20_000)
    with pytest.raises(mmo.InputError, match="the history needs") as refusal:
        mmo.minimize("MMF1", SMALL, callback=lambda run: False, **options)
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
    problem = mmo.Problem.black_box(None, np.zeros(70_000), 1, n_obj=2)
    traced = algorithm_trace.trace(mmo.algorithms.get(name), problem)
    assert jax.tree.leaves(traced.shapes[1].answer.x)[0].shape[1] == 70_000


def test_the_extras_of_an_answer_are_found_without_reading_the_whole_log_again():
    class Counting(dict):
        def __contains__(self, row):
            looks.append(row)
            return super().__contains__(row)

    looks, log, copies = [], Log(1, 1), []
    log.extras = Counting()
    for i in range(200):
        log.add(
            np.array([[i % 150.0]]),
            Outputs.failed(1, 1, None)._replace(extras={0: {"i": i}}),
            0,
            0,
            0,
        )
        copies.append(log.so_far())
        assert copies[-1].extras_at([[0], [i % 150]]) == [{"i": i // 150 * 150}, {"i": i}]
    assert len(looks) == 200 and copies[9].extras_at([[0], [99]]) == [{"i": 0}, {}]


HOLDER = """
import jaxmmo as mmo
def line(x):
    input("running\\n")
mmo.minimize(mmo.Problem.black_box(line, [-2, -2], [2, 2], n_obj=2), mmo.MOEAD(pop_size=8),
             evaluations=16, seeds=2, checkpoint="kept")
"""


def test_two_processes_cannot_run_one_seed_in_a_checkpoint(tmp_path):
    def run(seed):
        problem = mmo.Problem.black_box(line, *BOX, n_obj=2)
        return mmo.minimize(problem, SMALL, evaluations=16, seed=seed, checkpoint=tmp_path / "kept")

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER], cwd=tmp_path, **pipes) as other:
        try:
            other.stdout.readline()
            with pytest.raises(mmo.InputError, match="another process is running seed 1"):
                run(1)
            assert run(2).evaluations == 16
        finally:
            other.kill()
    assert run(1).evaluations == 16 and not list((tmp_path / "kept").glob(".*"))


def test_an_ask_tell_that_was_overtaken_cannot_write_over_the_other(tmp_path):
    def opened():
        bench = mmo.Problem.black_box(None, *BOX, n_obj=2)
        return mmo.AskTell(bench, SMALL, evaluations=80, checkpoint=tmp_path)

    one, other = opened(), opened()
    other.tell([line(x) for x in other.ask()])
    with pytest.raises(mmo.InputError, match="another AskTell or process has carried on"):
        one.tell(np.zeros((8, 2)))
    np.testing.assert_array_equal(opened().result().f, other.result().f)


def test_a_simulator_may_change_directory(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    problem = mmo.Problem.black_box(
        lambda x: os.chdir(tmp_path / "elsewhere") or line(x), *BOX, n_obj=2
    )
    monkeypatch.chdir(tmp_path)
    mmo.minimize(problem, SMALL, evaluations=16, checkpoint="kept")
    os.chdir(tmp_path)
    report = mmo.study(
        folder="study", problems=[problem], algorithms=[SMALL], evaluations=16, seeds=1
    )
    assert len((tmp_path / "kept/log-0.jsonl").read_text().splitlines()) == 17
    assert len(report.runs) == 1 and not list((tmp_path / "elsewhere").iterdir())
