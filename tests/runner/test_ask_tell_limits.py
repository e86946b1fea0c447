"""`AskTell` stops, calls back and keeps a history by the same loop as `minimize`."""

import time

import numpy as np
import pytest

import jaxmmo as mmo
from tests.helpers.small_runs import BOX, bowls

pytestmark = pytest.mark.usefixtures("quick_compiler")
SMALL = mmo.NSGA2(pop_size=12)
PROBLEM = mmo.Problem.black_box(bowls, *BOX, n_obj=2)


def finish(run):
    while not run.done:
        run.tell(list(map(bowls, run.ask())))
    return run.result()


@pytest.fixture
def clock(monkeypatch):
    """A list of one number, which is added to the monotonic clock."""
    offset, real = [0.0], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: real() + offset[0])
    return offset


@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"patience": 200}, "patience"),
        ({"callback": lambda so_far: so_far.evaluations >= 100}, "callback"),
        ({"evaluations": 200}, "evaluations"),
    ],
)
def test_it_ends_where_minimize_does_with_the_same_history(limit, reason):
    options = {"evaluations": 20_000, "history": "populations", "every": 3} | limit
    ours, theirs = (
        finish(mmo.AskTell(PROBLEM, SMALL, **options)),
        mmo.minimize(PROBLEM, SMALL, **options),
    )
    assert ours.stopped_by == theirs.stopped_by == reason
    assert ours.evaluations == theirs.evaluations < 20_000
    np.testing.assert_array_equal(ours.x, theirs.x)
    np.testing.assert_equal(dict(ours.history), dict(theirs.history))


def test_the_callback_sees_every_generation_of_a_jax_problem_too():
    seen = []
    run = mmo.AskTell("MMF1", SMALL, evaluations=48, callback=lambda r: seen.append(r.evaluations))
    assert finish(run).stopped_by == "evaluations"
    assert len(seen) >= 4 and np.diff([0, *seen]).max() == 12


def test_after_the_time_limit_no_point_is_given_and_those_that_are_out_still_count(clock):
    run = mmo.AskTell(PROBLEM, SMALL, seconds=1000)
    run.tell(list(map(bowls, run.ask())))
    first, second = run.ask(2)
    clock[0] = 2000
    run.tell(bowls(first), x=first)
    assert not run.done and run.result().stopped_by == "running"
    assert len(run.ask(5)) == 0
    np.testing.assert_array_equal(run.ask(), [second])
    run.tell(bowls(second), x=second)
    assert run.done and (run.result().stopped_by, run.result().evaluations) == ("seconds", 14)
    with pytest.raises(mmo.InputError, match=r"has stopped \(seconds\)"):
        run.ask()


def test_a_run_that_the_time_limit_stopped_goes_on_from_its_checkpoint(clock, tmp_path):
    run = mmo.AskTell(PROBLEM, SMALL, evaluations=120, seconds=1000, checkpoint=tmp_path)
    run.tell(list(map(bowls, run.ask())))
    clock[0] = 2000
    assert finish(run).evaluations <= 24
    resumed = finish(mmo.AskTell(PROBLEM, SMALL, evaluations=120, checkpoint=tmp_path))
    np.testing.assert_array_equal(resumed.x, mmo.minimize(PROBLEM, SMALL, evaluations=120).x)


def test_a_run_that_ran_out_of_patience_is_still_done_when_it_is_reopened(tmp_path):
    options = {"evaluations": 20_000, "patience": 100, "checkpoint": tmp_path}
    first = finish(mmo.AskTell(PROBLEM, SMALL, **options))
    again = mmo.AskTell(PROBLEM, SMALL, **options)
    assert again.done and again.result().stopped_by == "patience"
    np.testing.assert_array_equal(again.result().x, first.x)


def test_a_point_that_is_out_when_the_callback_stops_the_run_is_not_lost(tmp_path):
    options = {"evaluations": 120, "checkpoint": tmp_path}
    run = mmo.AskTell(PROBLEM, SMALL, callback=lambda so_far: so_far.evaluations > 12, **options)
    run.tell(list(map(bowls, run.ask())))
    slow, *quick = run.ask(3)
    run.tell(list(map(bowls, quick)), x=quick)
    others = run.ask(50)  # This closes the round early, and the callback then stops the run.
    assert len(others) < 12 and len(run.ask(1)) == 0
    assert finish(run).stopped_by == "callback"
    for result in (run.result(), mmo.AskTell(PROBLEM, SMALL, **options).result()):
        assert result.evaluations == 15 + len(others)
        assert (result.log()[["x1", "x2"]].to_numpy() == slow).all(1).any()


def test_an_error_in_the_callback_does_not_end_the_run():
    def fails_once(so_far):
        if so_far.evaluations == 12:
            raise ZeroDivisionError

    run = mmo.AskTell(PROBLEM, SMALL, evaluations=60, callback=fails_once)
    with pytest.raises(ZeroDivisionError):
        finish(run)
    assert finish(run).evaluations == 60


@pytest.mark.parametrize("limit", [{"seconds": 0}, {"patience": 0.5}, {"callback": True}])
def test_a_wrong_limit_is_named(limit):
    with pytest.raises(mmo.InputError, match=f"{next(iter(limit))} must be"):
        mmo.AskTell(PROBLEM, SMALL, **limit)


def test_a_callbacks_stop_holds_when_each_call_is_a_new_process(tmp_path):
    def reopened():
        stop = {"callback": lambda so_far: so_far.evaluations > 14}
        return mmo.AskTell(PROBLEM, SMALL, evaluations=400, checkpoint=tmp_path, **stop)

    told = 0
    while not reopened().done and told < 50:
        points = reopened().ask()[:5]
        reopened().tell(list(map(bowls, points)), x=points)
        told += len(points)
    assert reopened().result().stopped_by == "callback"
    assert 20 < reopened().result().evaluations == told <= 24  # The second generation is finished.
