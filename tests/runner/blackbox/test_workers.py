"""Simulators in other processes, which raise, hang, crash or are slow."""

import importlib
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import numpy as np
import psutil
import pytest

import jaxmmo as mmo
from jaxmmo.base import machine
from tests.helpers.small_runs import BOX, SMALL

pytestmark = pytest.mark.usefixtures("quick_compiler")


def run(fn, evaluations=100, algorithm=SMALL, initial=None, **options):
    problem = mmo.Problem.black_box(fn, *BOX, n_obj=2, **options)
    return mmo.minimize(problem, algorithm, evaluations=evaluations, initial=initial)


def alive(pids):
    """The processes that are still running after up to ten seconds."""

    def running(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 10
    while (found := list(filter(running, pids))) and time.monotonic() < deadline:
        time.sleep(0.05)
    return found


@pytest.fixture
def failing_simulator(tmp_path):
    """A simulator that hangs, crashes or raises at three points. No process may outlive it."""

    def simulate(x):
        (tmp_path / str(os.getpid())).touch()
        if x[0] == 0.25:
            program = subprocess.Popen(["sleep", "600"], start_new_session=bool(x[1]))
            (tmp_path / str(program.pid)).touch()
            program.wait()
        if x[0] == 0.5:
            (tmp_path / str(subprocess.Popen(["sleep", "600"]).pid)).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        if x[0] == 0.75:
            subprocess.run(
                "echo no licence >&2; exit 3", shell=True, check=True, capture_output=True
            )
        return mmo.Outcome([x[0], -x[0] + x[1] ** 2], extras={"jax": "jax" in sys.modules})

    yield simulate
    assert not alive([int(path.name) for path in tmp_path.iterdir()])


def test_an_exception_a_hang_and_a_crash_are_one_failed_point_each(failing_simulator, recwarn):
    """With `on_error="skip"` each is logged with its cause, and workers do not import JAX."""
    initial = [[0.25, 0], [0.25, 1], [0.5, 0], [0.75, 0]]
    found = run(
        failing_simulator,
        initial=initial,
        workers=3,
        timeout=2,
        on_error="skip",
        repeatable=True,
        evaluations=20,
    )
    errors = found.log().dropna(subset="error").sort_values("x1").error.tolist()
    assert found.failures == 4 and found.evaluations == 20 and not found.log().jax.any()
    for error, words in zip(
        errors, ["timeout", "timeout", "SIGKILL", "3. no licence"], strict=True
    ):
        assert words in error
    assert [str(w.message)[:26] for w in recwarn] == ["4 of 20 evaluations failed"]


@pytest.mark.parametrize(
    ("first", "error"),
    [
        (0.25, mmo.EvaluationError),
        (0.5, mmo.EvaluationError),
        (0.75, subprocess.CalledProcessError),
    ],
)
def test_by_default_a_failure_is_raised(failing_simulator, first, error):
    """A hang, a crash and an exception each end the run."""
    with pytest.raises(error):
        run(failing_simulator, initial=[[first, 0]], timeout=1)


def test_a_batch_that_raises_loses_only_the_point_at_fault():
    """If every point of the first population raises, the error quotes the first."""

    def simulate(x):
        assert 0.5 not in x[:, 0], "cannot"
        return x

    with pytest.warns(UserWarning, match="1 of 20"):
        found = run(simulate, 20, initial=[[0, 0], [0.5, 0]], batch=True, on_error="skip")
    assert found.log().dropna(subset="error").x1.tolist() == [0.5]
    with pytest.raises(mmo.EvaluationError, match="all 20 .* the first with ZeroDivisionError"):
        run(lambda x: 1 / 0, on_error="skip")


def test_pools_and_clients_take_local_functions_and_give_the_same_run():
    """A multiprocessing pool, a Dask client and workers are compared with plain calls."""

    def fn(x):
        return x[0], 1 - x[0] + x[1] ** 2

    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    wanted = run(fn, 60).x
    with (
        multiprocessing.get_context("spawn").Pool(2) as pool,
        distributed.Client(**local) as client,
    ):
        for options in (
            {"executor": pool},
            {"executor": client},
            {"workers": 2, "repeatable": True},
        ):
            np.testing.assert_array_equal(run(fn, 60, **options).x, wanted)


@pytest.mark.parametrize("algorithm", [SMALL, mmo.Atlas(pop_size=60)], ids=lambda a: a.title)
@pytest.mark.thorough
def test_a_slow_point_delays_no_round_and_reaches_the_answer(algorithm):
    """Its result is told late, after further generations have been evaluated."""
    others = threading.Semaphore(0)

    def simulate(x):
        if tuple(x) == (0.125, 0):  # It ends only once later generations have begun.
            assert all(others.acquire(timeout=30) for _ in range(150))
            return -9, -9
        time.sleep(0.006)
        others.release()
        return x[0], 1 - x[0] + x[1] ** 2

    with ThreadPoolExecutor(4) as pool:
        found = run(simulate, 300, algorithm, [[0.125, 0]], executor=pool, repeatable=False)
    assert found.f.min() == -9 and 280 < found.evaluations == len(found.log()) <= 300


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers must be"),
        ({"executor": 4}, "use workers="),
        ({"executor": ThreadPoolExecutor(), "timeout": 5}, "needs workers="),
        ({"on_error": "ignore"}, "raise, skip"),
        ({"precheck": True}, "separate constraints"),
        ({"worker": 2}, "Did you mean 'workers'"),
        ({"workers": 1}, "cannot be sent to a worker"),
    ],
)
def test_a_wrong_option_is_explained(options, message):
    """Each wrong option of `Problem.black_box` gives an error that says what to change."""
    lock = threading.Lock()
    with pytest.raises(mmo.InputError, match=message):
        run(lambda x: lock, **options)


SCRIPT = """
import os, pathlib, subprocess, jaxmmo as mmo
def simulate(x):
    if len(open("kept/log-0.jsonl").readlines()) > 30 if os.path.exists("kept/log-0.jsonl") else 0:
        program = subprocess.Popen(["sleep", "600"])
        pathlib.Path(f"{os.getpid()}-{program.pid}.pids").touch()
        program.wait()
    return x[0], 1 - x[0] + x[1] ** 2
problem = mmo.Problem.black_box(simulate, [-2, -2], [2, 2], n_obj=2, workers=2, repeatable=True)
mmo.minimize(problem, mmo.MOEAD(pop_size=20), evaluations=100, checkpoint="kept")
"""


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.filterwarnings("ignore:the run in .* is resumed")
def test_a_killed_job_leaves_its_log_and_no_process(tmp_path, stop):
    """After SIGTERM or SIGKILL, the run resumes to the same result."""
    line = [sys.executable, "-c", SCRIPT]
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as job:
        while len(marks := list(tmp_path.glob("*.pids"))) < 2:
            assert job.poll() is None, job.stderr.read()
            time.sleep(0.05)
        job.send_signal(stop)
        said = job.communicate()[1]
    assert not alive([int(pid) for mark in marks for pid in mark.stem.split("-")])
    if stop == signal.SIGTERM:
        assert (
            job.returncode == 143 and said.endswith("run again to resume.\n") and "fork" not in said
        )
    calls = []

    def simulate(x):
        calls.append(x)
        return x[0], 1 - x[0] + x[1] ** 2

    problem = mmo.Problem.black_box(simulate, *BOX, n_obj=2)
    found = mmo.minimize(problem, SMALL, evaluations=100, checkpoint=tmp_path / "kept")
    assert found.evaluations - len(calls) in (30, 31)
    np.testing.assert_array_equal(found.x, run(simulate).x)


def test_a_worker_keeps_a_large_model_shares_the_cores_and_may_return_any_extra(monkeypatch):
    """Workers are not restarted for their memory, and an unpicklable extra becomes text."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "XLA_PYTHON_CLIENT_PREALLOCATE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("MKL_NUM_THREADS", "7")
    monkeypatch.setattr(machine, "cores", lambda: 6)
    model = []

    def simulate(x):
        model[:] = model or [np.ones(45_000_000)]
        time.sleep(0.15)  # loky looks at the memory once a second.
        names = "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "XLA_PYTHON_CLIENT_PREALLOCATE"
        extras = {"pid": os.getpid(), "env": " ".join(map(os.environ.get, names))}
        return (
            (x for x in x)
            if x[0] == 0.5
            else mmo.Outcome(x, extras=extras | {"lock": threading.Lock()})
        )

    with pytest.warns(UserWarning, match="1 of 20"):
        log = run(simulate, 20, initial=[[0.5, 0]], workers=2, on_error="skip").log()
    assert log.pid.nunique() == 2 and set(log.env.dropna()) == {"3 7 false"}
    assert "lock object" in log.lock.dropna().iloc[0]
    assert "cannot be sent from its worker" in log.error.dropna().item()


@pytest.mark.parametrize("pool", ["workers", "executor"])
def test_no_two_calls_draw_the_same_noise(pool, tmp_path, monkeypatch):
    """Random generators that are copied into workers do not repeat each other's draws."""
    (tmp_path / "seeded_module.py").write_text("import numpy\nrng = numpy.random.default_rng(0)\n")
    monkeypatch.syspath_prepend(tmp_path)
    module, generators = importlib.import_module("seeded_module"), np.random.default_rng(0)
    plain = random.Random(0)

    def simulate(x):
        time.sleep(0.02)
        draws = {"a": generators.random(), "b": module.rng.random(), "c": plain.random()}
        return mmo.Outcome(x, extras=draws)

    if pool == "workers":
        log = run(simulate, 40, workers=2, repeatable=True).log()
    else:
        with multiprocessing.get_context("spawn").Pool(2) as executor:
            log = run(simulate, 40, executor=executor).log()
    assert log[["a", "b", "c"]].nunique().tolist() == [40] * 3


def test_a_daemon_process_such_as_a_dask_worker_can_have_workers(monkeypatch):
    """The process is still a daemon afterwards."""
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert run(lambda x: x, 20, timeout=30).evaluations == 20
    assert multiprocessing.current_process().daemon
