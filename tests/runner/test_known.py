"""`known=` reads evaluated points from tables, files and arrays, and explains what it refuses."""

import functools
import warnings

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmmo as mmo
from jaxmmo.problems.options import option_number
from jaxmmo.runner.known import known_points

pytestmark = pytest.mark.usefixtures("quick_compiler")
SMALL = mmo.MOEAD(pop_size=8)
BOX = [-2, -2], [2, 2]


def bowls(x):
    return x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2


def kept_values(variable, values):
    """Reads these values of one variable as known points, and returns those that are accepted."""
    with warnings.catch_warnings(action="ignore"):
        problem = mmo.Problem.black_box(None, space={"v": variable}, n_obj=1)
        return known_points.read(pandas.DataFrame({"v": values, "f1": 0}), problem).x[:, 0].tolist()


@pytest.mark.parametrize(
    ("variable", "values", "kept"),
    [
        (mmo.Real(0.1, 1e6), [-0.8, 0.09, 5, 1e6 + 2], [5]),
        (mmo.Real(1000, 1000.5), [1000.5005, 1000.25], [1000.25]),
        (mmo.Real(0, np.pi), [3.141593, -1e-9], [np.pi]),
        (mmo.Real(0.1, 0.1), [float(np.float32(0.1)), 0.11], [0.1]),
        (mmo.Integer(0, 5_000_000), [5_000_001, 2.5, 7], [7]),
        (mmo.Choice(["4711001", "4712001"]), ["4711002", 4712001], [1]),
        (mmo.Choice([20000001, 20000005]), [20000002, 20000005.0], [20000005]),
        (mmo.Choice([1 / 3, 1.0000001]), [1.0000004, 0.333333333333333], [1 / 3]),
        (mmo.Choice([0.1, 0.2]), [float(np.float32(0.1)), 0.200001], [0.1]),
    ],
)
def test_only_values_that_a_variable_can_take_are_kept(variable, values, kept):
    assert kept_values(variable, values) == kept


def test_points_given_as_arrays_are_checked_against_the_bounds_and_options():
    plain = mmo.Problem.black_box(None, [0.1], [1e6], n_obj=1)
    chosen = mmo.Problem.black_box(None, space={"c": mmo.Choice([20000001, 20000005])}, n_obj=1)
    for problem, x in ((plain, [[-0.8], [0.1]]), (chosen, [[20000002], [20000005]])):
        with pytest.warns(UserWarning, match="1 of the 2 points"):
            assert known_points.read((x, [0, 0]), problem).x.tolist() == x[1:]


@given(st.lists(st.integers(0, 10**25), min_size=3, max_size=6, unique=True), st.booleans())
def test_an_option_is_matched_by_all_its_digits(numbers, as_text):
    absent, *options = sorted(numbers)
    choice = mmo.Choice(map(str, options) if as_text else options)
    assert [option_number(choice, str(n)) for n in options] == choice.numbers.tolist()
    assert np.isnan(option_number(choice, absent))


def test_options_that_are_functions_read_back_from_our_own_files(tmp_path):
    def options():
        def relu(x):
            return max(x, 0)

        return [np.sin, relu, functools.partial(pow, 2), float, lambda x: x, lambda x: -x]

    def problem(listed):
        space = {"x": mmo.Real(0, 1), "g": mmo.Choice(listed)}
        return mmo.Problem.black_box(
            lambda d: [d["g"](d["x"]), -d["g"](d["x"])], space=space, n_obj=2
        )

    first = problem(options())
    result = mmo.minimize(first, mmo.NSGA2(pop_size=40), evaluations=40)
    result.to_csv(tmp_path / "answer.csv")
    result.log().to_csv(tmp_path / "log.csv")
    with warnings.catch_warnings(action="error"):
        for name, reader in (("answer", problem(options())), ("log", first)):
            x = known_points.read(tmp_path / f"{name}.csv", reader).x
            assert set(map(tuple, x)) == set(map(tuple, result.x)) and len(set(x[:, 1])) == 6


ROW = {"x1": [0.5], "x2": [0], "f1": [-1], "f2": [-1]}


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"g1": -1, "g3": 5}, "has a column g3, but its constraints are not numbered"),
        ({"g0": 5, "g1": -1, "g2": -1, "h1": 0}, "has a column g0"),
        ({"g1": -1, "h1": 0}, "returns 2 values of g and 1 of h, and the known points have 2"),
        ({"g1": -1, "g2": -1}, "the known points have 2"),
    ],
)
def test_a_missing_constraint_is_not_taken_as_met(columns, message):
    problem = mmo.Problem.black_box(lambda x: mmo.Outcome(bowls(x), [-1, -1], 0), *BOX, n_obj=2)
    with pytest.raises(mmo.InputError, match=message):
        mmo.minimize(problem, SMALL, evaluations=16, known=pandas.DataFrame(ROW | columns))


def test_a_total_a_blank_and_a_jax_function_fill_in_for_a_missing_constraint():
    def violation(problem, **columns):
        return known_points.read(pandas.DataFrame(ROW | columns), problem).outputs.violation.item()

    box = mmo.Problem.black_box(None, *BOX, n_obj=2)
    assert violation(box, g1=-1, violation=5) == 5 and np.isnan(violation(box, g1=-1, g2=None))
    assert violation(mmo.Problem(bowls, *BOX, constraints=lambda x: x[::-1] - 0.25), g1=-1) == 0.25


def test_a_duplicate_point_with_other_objectives_gives_a_warning():
    with pytest.warns(UserWarning, match="twice with different objectives, as numbers 1 and 3"):
        known_points.read(
            ([[0], [1], [0]], [1, 2, 3]), mmo.Problem.black_box(None, [0], [1], n_obj=1)
        )


def test_a_corrected_known_point_replaces_the_mistake(tmp_path):
    calls = []
    problem = mmo.Problem.black_box(lambda x: calls.append(x) or bowls(x), *BOX, n_obj=2)

    def run(evaluations, given):
        return mmo.minimize(
            problem, SMALL, evaluations=evaluations, known=given, checkpoint=tmp_path
        )

    assert run(40, ([[0.5, 0]], [[-100, -100]])).f.min() == -100
    with pytest.warns(UserWarning, match="1 have other values than before"):
        corrected = run(80, ([[0.5, 0]], [[0.25, 0.25]]))
    assert corrected.f.min() >= 0 and len(calls) == corrected.evaluations == 80
    with warnings.catch_warnings(action="error"):
        again = run(80, None)
    pandas.testing.assert_frame_equal(again.log(free=True), corrected.log(free=True))
    np.testing.assert_array_equal(again.f, corrected.f)
    with pytest.warns(UserWarning, match="1 are no longer given, and still count"):
        run(80, ([[0.6, 0]], [[0.36, 0.16]]))


TRIALS = """\
,number,values_0,values_1,datetime_start,duration,params_c,params_x,user_attrs_mass,\
system_attrs_constraints,state
0,0,1.5,2.5,2026-01-02 19:10:18.32,0 days 00:00:00.01,,-1.5,3.25,"(0.5, -1.0)",COMPLETE
1,1,-9,-9,2026-01-02 19:10:18.34,0 days 00:00:00.01,3,1.25,2.5,"(-1.0, -1.0)",PRUNED
2,2,,,2026-01-02 19:10:18.35,0 days 00:00:00.01,a,0.5,0.75,,FAIL
3,3,0.25,1.75,2026-01-02 19:10:18.36,0 days 00:00:00.01,a,0.75,1.5,"(-2e-05, -1.0)",COMPLETE
4,4,,,2026-01-02 19:10:18.37,,,,,,RUNNING
"""
TUNED = {"x": mmo.Real(-2, 2), "c": mmo.Choice(["a", None, 3])}


@pytest.mark.parametrize("form", ["file", "frame", "two levels", "named", "capitals"])
def test_optunas_trials_table_is_read_in_each_of_its_forms(tmp_path, form):
    (path := tmp_path / "trials.csv").write_text(TRIALS)
    frame = pandas.read_csv(
        path, index_col=0, converters={"system_attrs_constraints": lambda c: c and eval(c)}
    )
    pairs = [tuple(c.rsplit("_", 1)) if "_" in c else (c, "") for c in frame]
    given = {
        "file": path,
        "frame": frame,
        "capitals": frame.rename(columns=lambda c: c if "user" in c else c.upper()),
        "two levels": frame.set_axis(pandas.MultiIndex.from_tuples(pairs), axis=1),
        "named": frame.rename(
            columns={"values_0": "values_mass", "values_1": "values_cost"}
        ).sort_index(axis=1),
    }[form]
    problem = mmo.Problem.black_box(None, space=TUNED, n_obj=2, objectives=["mass", "cost"])
    known = known_points.read(given, problem)
    assert known.x.tolist() == [[-1.5, 1], [0.75, 0]]
    assert known.outputs.f.tolist() == [[1.5, 2.5], [0.25, 1.75]]
    assert known.outputs.g.tolist() == [[0.5, -1], [-2e-5, -1]]
    assert known.outputs.extras[1] == {"user_attrs_mass": 1.5}


def test_an_optuna_table_with_other_objectives_or_an_unknown_state_is_refused(tmp_path):
    (tmp_path / "trials.csv").write_text(TRIALS)
    with pytest.raises(mmo.InputError, match="values_0, values_1, and the problem has f1:"):
        known_points.read(
            tmp_path / "trials.csv", mmo.Problem.black_box(None, space=TUNED, n_obj=1)
        )
    (tmp_path / "trials.csv").write_text(TRIALS.replace("PRUNED", "DONE"))
    with pytest.raises(mmo.InputError, match="line 3: the state 'DONE' is not one of Optuna's"):
        known_points.read(
            tmp_path / "trials.csv", mmo.Problem.black_box(None, space=TUNED, n_obj=2)
        )
