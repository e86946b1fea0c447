"""Whole runs of a black box, and runs that are stopped and resumed."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
from pymoo.problems import get_problem

import jaxmmo as mmo
from tests.helpers.small_runs import BOX, SMALL, bowls

pytestmark = pytest.mark.usefixtures("quick_compiler")


class Simulator:
    """Records its calls, and raises `error` once it has evaluated `stop_at` points."""

    def __init__(self, stop_at=None, error=RuntimeError):
        self.calls, self.stop_at, self.error = [], stop_at, error

    def __call__(self, x):
        if len(self.calls) == self.stop_at:
            raise self.error("the licence server is down")
        self.calls += list(np.atleast_2d(x))
        return bowls(x)


def run(fn, algorithm=SMALL, checkpoint=None, **options):
    problem = mmo.Problem.black_box(fn, *BOX, n_obj=2, name="simulator", **options)
    return mmo.minimize(problem, algorithm, evaluations=210, checkpoint=checkpoint)


def test_each_point_is_evaluated_once_however_it_is_sent():
    """Batches and executors change neither the number of calls nor the result."""
    wanted = run(Simulator())
    with ThreadPoolExecutor(3) as pool:
        for options in ({}, {"batch": True}, {"executor": pool}, {"batch": True, "executor": pool}):
            found = run(fn := Simulator(), **options)
            assert len(fn.calls) == found.evaluations == 200
            np.testing.assert_array_equal(found.x, wanted.x)


@pytest.mark.parametrize("name", [pytest.param("Atlas", marks=pytest.mark.thorough), "CPDEA"])
def test_other_algorithms_take_a_black_box(name):
    """The answer is feasible, and consists of points that were evaluated."""
    found = run(
        fn := Simulator(), mmo.algorithms.get(name, pop_size=10), constraints=lambda x: -x[0]
    )
    assert len(fn.calls) == found.evaluations > 200 - 10
    assert (found.x[:, 0] >= 0).all()
    assert set(map(tuple, found.x)) <= set(map(tuple, fn.calls))


def test_initial_points_are_evaluated_first():
    """They are the first calls, in the order given."""
    problem = mmo.Problem.black_box(fn := Simulator(), *BOX, n_obj=2)
    mmo.minimize(problem, SMALL, evaluations=20, initial=[[0.5, 0.25], [1, 1]])
    np.testing.assert_array_equal(fn.calls[:2], [[0.5, 0.25], [1, 1]])


def test_a_pymoo_problem_keeps_its_constraints():
    """pymoo itself confirms the answer's objectives and feasibility."""
    theirs = get_problem("tnk")
    found = mmo.minimize(mmo.Problem.from_pymoo(theirs), SMALL, evaluations=1000)
    f, g = theirs.evaluate(found.x.astype(float))
    np.testing.assert_allclose(found.f, f, rtol=1e-6)
    assert g.max() <= 0


@pytest.mark.parametrize(
    ("fn", "message"),
    [
        (lambda x: [1, 2, 3], r"shape \(3,\).*n_obj=2"),
        (lambda x: "diverged", "must return numbers"),
        (None, "AskTell"),
    ],
)
def test_a_wrong_output_says_what_to_change(fn, message):
    """An output of the wrong shape or type is refused, and so is a missing function."""
    with pytest.raises(mmo.InputError, match=message):
        run(fn)


def test_ask_and_tell_survives_a_restart_before_every_call(tmp_path):
    """With a new `AskTell` for each call, the run equals that of `minimize`."""
    problem, fn = mmo.Problem.black_box(None, *BOX, n_obj=2), Simulator()

    def reopened():
        return mmo.AskTell(problem, SMALL, evaluations=210, checkpoint=tmp_path)

    while not reopened().done:
        f = fn(reopened().ask())
        with pytest.raises(mmo.InputError, match=rf"shape \({len(f)}, 2\)"):
            reopened().tell(f[1:])
        reopened().tell(f)
    np.testing.assert_array_equal(reopened().result().x, run(Simulator()).x)


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("stop_at", [7, 133])
@pytest.mark.filterwarnings("ignore:the run in .* is resumed")
def test_an_exception_loses_no_finished_evaluation(tmp_path, error, stop_at):
    """The resumed run evaluates only the rest, and equals an uninterrupted one."""
    with pytest.raises(error, match="licence") as caught:
        run(Simulator(stop_at, error), checkpoint=tmp_path)
    assert caught.value.result.evaluations == len(caught.value.result.log()) == stop_at
    resumed = run(fn := Simulator(), checkpoint=tmp_path)
    assert len(fn.calls) == 200 - stop_at
    np.testing.assert_array_equal(resumed.x, run(Simulator()).x)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.thorough
def test_a_killed_run_resumes_to_the_same_result(tmp_path, environment, stop):
    """This is a JAX problem, whose history must match too. A partial file is ignored."""
    call = """mmo.minimize("MMF1", mmo.MOEAD(pop_size=20), evaluations=1_000_000, seeds=3,
        history="populations", every=20_000, checkpoint=%r)"""
    script = (
        "import jaxmmo as mmo\nfrom jaxmmo.runner.checkpoints import checkpoint\n"
        "checkpoint.SAVE_SECONDS = 0\n" + call % str(tmp_path)
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], env=environment, stderr=subprocess.PIPE
    ) as child:
        while not list(tmp_path.glob("runs-*")) and child.poll() is None:
            time.sleep(0.01)
        child.send_signal(stop)
        said = child.communicate()[1].decode()
    assert child.returncode != 0 and (stop == signal.SIGKILL or "run again to resume" in said)
    (tmp_path / ".0a1b.partial").write_bytes(b"PK a write that was cut short")
    resumed, whole = (eval(call % folder, {"mmo": mmo}) for folder in (str(tmp_path), None))
    np.testing.assert_array_equal(resumed.x, whole.x)
    np.testing.assert_array_equal(resumed.history["x"], whole.history["x"])


def test_a_checkpoint_of_another_run_is_refused(tmp_path):
    """The error names the setting that differs, and no file is changed."""

    def go(fn=jnp.sin, algorithm=SMALL, evaluations=40, name="mine", upper=1):
        mmo.minimize(
            mmo.Problem(fn, [0, 0], [1, upper], name=name),
            algorithm,
            evaluations=evaluations,
            checkpoint=tmp_path,
        )

    go()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for change, message in [
        ({"fn": jnp.cos}, "problem function"),
        ({"upper": 2}, "problem upper"),
        ({"name": "yours"}, "problem name was 'mine' and is now 'yours'"),
        ({"algorithm": SMALL.replace(eta_c=5)}, "algorithm eta_c was 20.0 and is now 5.0"),
        ({"evaluations": 20}, "evaluations was 40"),
    ]:
        with pytest.raises(mmo.InputError, match=message):
            go(**change)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
