"""A black box's log, which keeps any point from being evaluated twice, and `AskTell` on it."""

import json

import jax.numpy as jnp
import numpy as np
import pandas
import pytest

import jaxmmo as mmo
from jaxmmo.runner.known import known_points
from tests.helpers.small_runs import BOX, SMALL, bowls

pytestmark = pytest.mark.usefixtures("quick_compiler")


def counted(fn=bowls, box=BOX, **options):
    """A black box, and the list of the points that it has been called with."""
    calls = []

    def simulator(x):
        calls.append(tuple(x))
        return fn(x)

    return mmo.Problem.black_box(simulator, *box, n_obj=2, **options), calls


def with_failures_and_extras(x):
    if x[0] > 1.5:
        raise ValueError("no mesh")
    extras = {"third": x[0] / 3, "note": '=a,"b"\n', "both": x, "time": 1}
    return None if x[0] < -1.5 else mmo.Outcome(bowls(x), g=[x[1] - 1, -np.pi], extras=extras)


def test_a_small_space_is_exhausted_with_each_point_evaluated_once():
    """A noisy function is the exception: its points are evaluated again."""
    problem, calls = counted(box=([-8, -8], [8, 8]), integer=True)
    found = mmo.minimize(problem, SMALL, evaluations=2000)
    assert len(calls) == len(set(calls)) == found.evaluations == 17**2
    assert found.stopped_by == "exhausted"
    problem, calls = counted(box=([-8, -8], [8, 8]), integer=True, noisy=True)
    found = mmo.minimize(problem, SMALL, evaluations=400)
    assert len(calls) == found.evaluations == 400 > len(set(calls))


def test_a_space_of_choices_is_exhausted():
    """Each combination of choices and integers is evaluated exactly once."""
    space = {"a": mmo.Choice([np.sin, np.cos, None]), "b": mmo.Choice(["u", "v", "w", "x"])}
    space |= {"fixed": mmo.Real(0.1, 0.1), "n": mmo.Integer(0, 4)}
    problem = mmo.Problem.black_box(lambda d: (d["n"], -d["n"]), space=space, n_obj=2)
    log = mmo.minimize(problem, SMALL).log()
    assert len(log) == len(log.drop_duplicates(["a", "b", "n"])) == 60
    assert set(log.fixed) == {0.1} and set(log.a) == {np.sin, np.cos, None}


@pytest.mark.parametrize("jax", [False, True])
def test_a_larger_budget_continues_a_checkpoint(tmp_path, jax):
    """The continued run equals one that had the larger budget from the start."""
    problem, calls = ("MMF1", []) if jax else counted()
    first = mmo.minimize(problem, SMALL, evaluations=200, checkpoint=tmp_path)
    more = mmo.minimize(problem, SMALL, evaluations=400, checkpoint=tmp_path)
    assert first.evaluations <= 200 and 380 < more.evaluations <= 400
    assert jax or len(calls) == len(set(calls)) == more.evaluations == len(more.log())
    np.testing.assert_array_equal(more.x, mmo.minimize(problem, SMALL, evaluations=400).x)


@pytest.mark.filterwarnings("ignore:.*evaluations failed")
def test_the_log_keeps_every_output_exactly(tmp_path):
    """Constraints, extras and errors are all there, also after saving or resuming."""
    problem, calls = counted(with_failures_and_extras, on_error="skip")
    found = mmo.minimize(problem, SMALL, evaluations=200, checkpoint=tmp_path)
    log = found.log()
    assert (
        " ".join(log) == "seed x1 x2 f1 f2 g1 g2 violation third note both time_ time seconds error"
    )
    assert list(zip(log.x1, log.x2, strict=True)) == calls
    assert set(log.error[log.x1 > 1.5]) == {"ValueError: no mesh"}
    assert log.error.notna().equals(log.x1.abs() > 1.5) and log.error.count() == found.failures
    good = log[log.error.isna()]
    assert (good.third == good.x1 / 3).all() and set(good.g2) == {-np.pi}
    np.testing.assert_array_equal(good[["f1", "f2"]], bowls(good[["x1", "x2"]].to_numpy()))
    assert log.time.is_monotonic_increasing and (log.seconds > 0).all()
    assert (
        len(found.to_pandas().merge(good, on=["x1", "x2", "f1", "f2", "third"])) == found.mask.sum()
    )
    found.save(tmp_path / "r.npz")
    resumed = mmo.minimize(problem, SMALL, evaluations=200, checkpoint=tmp_path)
    for other in (mmo.load(tmp_path / "r.npz"), resumed):
        pandas.testing.assert_frame_equal(other.log(), log, check_exact=True)
    assert len(calls) == len(log)
    with pytest.raises(mmo.InputError, match="only runs of a black box"):
        mmo.minimize("MMF1", SMALL, evaluations=20).log()


def test_the_log_alone_resumes_a_run_and_damage_is_reported(tmp_path):
    """A log that is too short, damaged or from another run is refused."""
    problem, calls = counted()
    whole = mmo.minimize(problem, SMALL, evaluations=200, checkpoint=tmp_path)
    log_file = tmp_path / "log-0.jsonl"
    lines = log_file.read_bytes().splitlines(keepends=True)
    log_file.write_bytes(b"".join(lines[:134]) + lines[134][:20])
    with pytest.raises(mmo.InputError, match="log-0.jsonl has 133 of the"):
        mmo.minimize(problem, SMALL, evaluations=200, checkpoint=tmp_path)
    for state in tmp_path.glob("runs-*"):
        state.unlink()
    with pytest.raises(mmo.InputError, match="another run: algorithm eta_c"):
        mmo.minimize(problem, SMALL.replace(eta_c=3), evaluations=200, checkpoint=tmp_path)
    calls.clear()
    again = mmo.minimize(problem, SMALL, evaluations=200, checkpoint=tmp_path)
    assert len(calls) == whole.evaluations - 133
    np.testing.assert_array_equal(again.x, whole.x)
    assert len(list(map(json.loads, log_file.read_text().splitlines()))) == len(lines)
    log_file.write_bytes(b"".join([*lines[:5], b"{\n", *lines[5:]]))
    with pytest.raises(mmo.InputError, match="line 6, is damaged"):
        mmo.minimize(problem, SMALL, evaluations=200, checkpoint=tmp_path)


def test_a_point_that_fails_the_precheck_is_not_evaluated():
    """It is logged as skipped, and counts neither as an evaluation nor as a failure."""
    problem, calls = counted(constraints=lambda x: 0.5 - x[0], precheck=True)
    found = mmo.minimize(problem, SMALL, evaluations=200)
    assert min(calls)[0] >= 0.5 and 180 < len(calls) == found.evaluations == len(found.log())
    skipped = found.log(free=True).query("source == 'skipped'")
    assert len(skipped) > 10 and (skipped.x1 < 0.5).all() and not found.failures


@pytest.mark.parametrize("form", ["arrays", "table", "csv", "result", "file"])
def test_known_points_are_used_and_not_evaluated_again(tmp_path, form):
    """They may come as arrays, a table, a CSV file, a result or a result's file."""
    problem, calls = counted()
    earlier = mmo.minimize(problem, SMALL, evaluations=2000)
    log, before = earlier.log(), set(calls)
    log.to_csv(tmp_path / "k.csv", sep=";", decimal=",", encoding="utf-8-sig")
    earlier.save(tmp_path / "k.npz")
    given = {"arrays": (log[["x1", "x2"]], log[["f1", "f2"]]), "table": log, "result": earlier}
    given |= {"csv": tmp_path / "k.csv", "file": tmp_path / "k.npz"}
    calls.clear()
    found = mmo.minimize(problem, SMALL, evaluations=40, known=given[form])
    assert len(calls) == found.evaluations == 40 and not before & set(calls)
    volumes = [mmo.metrics.hypervolume(run.f, [9, 9]) for run in (found, earlier)]
    assert volumes[0] > 0.99 * volumes[1]
    every = found.log(free=True)
    np.testing.assert_array_equal(every[every.source == "known"][["x1", "f2"]], log[["x1", "f2"]])


@pytest.mark.parametrize("jax", [False, True])
@pytest.mark.thorough
def test_an_isolated_optimum_among_known_points_reaches_the_answer(jax):
    """One good point among 3,000 is not lost, though the population is far smaller."""

    def needle(x):
        return jnp.stack([x[0], 1 - x[0]]) + (x[1] != 0.25)

    x = np.random.default_rng(0).uniform(-2, 2, (3000, 2))
    x[1234, 1] = 0.25
    f = np.stack([x[:, 0], 1 - x[:, 0]], -1) + (x[:, 1:] != 0.25)
    problem = mmo.Problem(needle, *BOX) if jax else counted(lambda x: 1 / 0)[0]
    found = mmo.minimize(problem, mmo.Atlas(pop_size=60), evaluations=60 * jax, known=(x, f))
    assert found.evaluations == 60 * jax and 0.25 in found.x[:, 1]


def test_known_points_need_their_constraints():
    """A separate constraint function is evaluated for them. Otherwise they are refused."""
    x = np.array([[0.0, 0], [1, 1], [3, 3]])
    problem, _ = counted(constraints=lambda x: x[0] - 0.5)
    with pytest.warns(UserWarning, match="1 of the 3 points in known are not in the problem's"):
        assert known_points.read((x, bowls(x)), problem).outputs.violation.tolist() == [0, 0.5]
    with pytest.raises(mmo.InputError, match="known points have none"):
        mmo.minimize(counted(lambda x: mmo.Outcome(x, g=1))[0], SMALL, known=(x[:2], x[:2]))


def ask_tell(**options):
    return mmo.AskTell(
        mmo.Problem.black_box(None, *BOX, n_obj=2), SMALL, evaluations=200, **options
    )


def test_ask_tell_takes_results_in_parts_and_in_any_order(tmp_path):
    """The run is the same as that of `minimize`, even if the told points are rounded."""
    rng = np.random.default_rng(0)
    while not (loop := ask_tell(checkpoint=tmp_path)).done:
        x = rng.permutation(loop.ask())[:7]
        loop.tell(bowls(x[0]), x=x[0].round(7))
        loop.tell(bowls(x[1:]), x=x[1:]) if len(x) > 1 else None
    np.testing.assert_array_equal(
        loop.result().x, mmo.minimize(counted()[0], SMALL, evaluations=200).x
    )
    assert loop.result().stopped_by == "evaluations"


def test_ask_tell_need_not_wait_for_a_slow_result(tmp_path):
    """`ask(n)` goes on to later rounds, and the slow point stays pending across restarts."""
    loop = ask_tell(checkpoint=tmp_path)
    slow, told = loop.ask(1), []
    while len(x := loop.ask(6)):
        loop.tell(bowls(x), x=x)
        told += map(tuple, x)
        loop = ask_tell(checkpoint=tmp_path) if len(told) > 30 else loop
    np.testing.assert_array_equal(loop.ask(), slow)
    loop.tell([None])
    with pytest.warns(UserWarning, match="1 of"):
        assert loop.done and 180 < loop.result().evaluations == len(set(told)) + 1 == len(told) + 1


def test_ask_tell_refuses_swapped_arguments_and_repeated_points():
    """`tell(x, f)` is caught, and objectives that equal the points can still be told."""
    loop = ask_tell()
    x = loop.ask()
    for wrong in ((x, bowls(x)), (x[:3], bowls(x[:3])), (x, bowls(x), x)):
        with pytest.raises(mmo.InputError, match="takes the values first"):
            loop.tell(*wrong)
    with pytest.raises(mmo.InputError, match=r"x\[1\] is not waiting"):
        loop.tell(bowls(x[:2]), x=x[[0, 0]])
    loop.tell(x, g=x)
    assert loop.result().evaluations == 20 and (loop.result().x <= 0).all()
