"""Time limits, patience and callbacks."""

import time

import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.runner import patience
from tests.helpers.small_runs import BOX, SMALL, bowls

pytestmark = pytest.mark.usefixtures("quick_compiler")


def box(fn=bowls):
    return mmo.Problem.black_box(fn, *BOX, n_obj=2, name="bowls")


@pytest.mark.parametrize("calls", [7, 53])
@pytest.mark.filterwarnings("ignore:the run in .* is resumed")
def test_no_evaluation_starts_after_the_time_limit_and_none_is_lost(tmp_path, monkeypatch, calls):
    """The clock is faked, so that each call takes 1,000 seconds."""
    ticks = []
    monkeypatch.setattr(time, "monotonic", lambda real=time.monotonic: real() + 1000 * len(ticks))
    slow = box(lambda x: ticks.append(x) or bowls(x))
    found = mmo.minimize(slow, SMALL, evaluations=200, seconds=1000 * calls, checkpoint=tmp_path)
    assert found.stopped_by == "seconds" and len(ticks) == found.evaluations == calls
    rest = mmo.minimize(slow, SMALL, evaluations=200, checkpoint=tmp_path)
    assert len(ticks) == rest.evaluations
    np.testing.assert_array_equal(rest.x, mmo.minimize(box(), SMALL, evaluations=200).x)


def test_seeds_share_the_time_and_need_no_budget():
    """Every seed gets past its first population."""
    mmo.minimize("MMF1", SMALL, evaluations=20)
    found = mmo.minimize("MMF1", SMALL, seconds=2, seeds=4)
    assert found.stopped_by.tolist() == ["seconds"] * 4 and found.evaluations.min() > 20
    assert found.settings["evaluations"] is None


@pytest.mark.parametrize("problem", ["MMF1", box()])
def test_patience_ends_a_run_that_has_converged(tmp_path, problem):
    """Resuming it from its checkpoint evaluates nothing more."""
    options = {"evaluations": 10**6, "patience": 400, "checkpoint": tmp_path}
    found = mmo.minimize(problem, SMALL, **options)
    assert found.stopped_by == "patience" and 600 < found.evaluations < 20_000
    assert mmo.minimize(problem, SMALL, **options).evaluations == found.evaluations


def test_a_gain_in_decision_space_alone_counts():
    """A solution in a new region counts. A tiny move, or a return to an old one, does not."""

    def seen(best, x, spent):
        answer = mmo.algorithms.Answer(
            np.array([x]), np.array([[[0.0, 1], [1, 0]]]), np.zeros((1, 2)), None
        )
        return patience.updated(best, answer, box(), spent)

    best = seen(seen(None, [[1.0, 1], [1, 1.5]], 10), [[1.0, 1.001], [1, 1.5]], 20)
    assert best.at == 10
    best = seen(best, [[-1.0, 1], [1, 1.5]], 30)
    assert best.at == 30 == seen(best, [[1.0, 1], [1, 1.5]], 40).at


@pytest.mark.parametrize(("problem", "batch_size"), [("MMF1", None), ("MMF1", 3), (box(), None)])
def test_a_callback_stops_only_the_run_that_it_returns_true_for(tmp_path, problem, batch_size):
    """The stopped run can be resumed, and then has the history of an uninterrupted one."""
    seen = []

    def stop_seed_1(run):
        seen.append(run)
        return run.seeds == 1 and run.evaluations >= 100

    options = {"evaluations": 400, "seeds": 3, "batch_size": batch_size, "every": 2}
    options |= {"history": "populations"}
    found = mmo.minimize(problem, SMALL, callback=stop_seed_1, checkpoint=tmp_path, **options)
    assert found.stopped_by.tolist() == ["evaluations", "callback", "evaluations"]
    last = [run for run in seen if run.seeds == 1][-1]
    assert 100 <= found.evaluations[1] == last.evaluations < 140 and last.stopped_by == "running"
    np.testing.assert_array_equal(found.x[1], last.x)
    np.testing.assert_array_equal(found.history["evaluations"][:, -1], found.evaluations)
    rest = mmo.minimize(problem, SMALL, checkpoint=tmp_path, **options)
    whole = mmo.minimize(problem, SMALL, **options)
    np.testing.assert_array_equal(rest.history["x"], whole.history["x"])


@pytest.mark.parametrize(
    "wrong", [{"seconds": 0}, {"seconds": "1h"}, {"patience": 0}, {"callback": 1}]
)
def test_a_wrong_limit_is_named(wrong):
    """The error has the name of the argument."""
    with pytest.raises(mmo.InputError, match=next(iter(wrong))):
        mmo.minimize("MMF1", **wrong)
