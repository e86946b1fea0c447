"""`Problem.from_pymoo` on each kind of variable, and on pymoo's own families of problems."""

import itertools
import warnings

import numpy as np
import pytest
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.core import variable as pymoo_variable
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems import get_problem
from pymoo.problems.functional import FunctionalProblem
from pymoo.problems.single.flowshop_scheduling import create_random_flowshop_problem
from pymoo.problems.single.knapsack import create_random_knapsack_problem
from pymoo.problems.single.traveling_salesman import TravelingSalesman

import jaxmmo as mmo
from jaxmmo.problems import design_functions

pytestmark = pytest.mark.usefixtures("quick_compiler")


class MixedProblem(ElementwiseProblem):
    def __init__(self):
        variables = {
            "b": pymoo_variable.Binary(),
            "c": pymoo_variable.Choice(options=["x", "y", "z"]),
        }
        variables |= {
            "n": pymoo_variable.Integer(bounds=(0, 3)),
            "r": pymoo_variable.Real(bounds=(0, 1)),
        }
        super().__init__(
            vars=variables | {"s": pymoo_variable.Real(bounds=(0, 1))}, n_obj=2, n_eq_constr=1
        )

    def _evaluate(self, x, out):
        out["F"] = np.array([x["r"], x["s"]]) + (x["c"] != "y") + (not x["b"]) + abs(x["n"] - 2)
        out["H"] = x["r"] + x["s"] - 1


class IntegerProblem(ElementwiseProblem):
    def _evaluate(self, x, out):
        assert x.dtype.kind == "i"
        out["F"] = [x[0] + x[1], 5 - x[0] + x[1]]


def test_from_pymoo_keeps_variable_types_and_equalities():
    small = mmo.NSGA2(pop_size=20)
    table = mmo.minimize(
        mmo.Problem.from_pymoo(MixedProblem()), small, evaluations=2000
    ).to_pandas()
    assert set(zip(table.b, table.c, table.n, strict=True)) == {(True, "y", 2)}
    assert (table.r + table.s - 1).abs().max() <= 1e-4 and np.ptp(table.r) > 0.9
    whole = mmo.Problem.from_pymoo(IntegerProblem(n_var=2, n_obj=2, xl=0, xu=5, vtype=int))
    result = mmo.minimize(whole, small, evaluations=600)
    assert set(map(tuple, result.x)) == {(i, 0) for i in range(6)} and result.evaluations == 36


def test_the_flow_shop_is_solved_as_a_permutation():
    theirs = create_random_flowshop_problem(n_machines=3, n_jobs=6)
    result = mmo.minimize(mmo.Problem.from_pymoo(theirs), mmo.NSGA2(pop_size=20), evaluations=400)
    assert (np.sort(result.x) == np.arange(6)).all()
    best = min(map(theirs.makespan, itertools.permutations(range(6))))
    assert result.f.min() == pytest.approx(best)


def test_a_subclass_or_a_wrapper_of_the_travelling_salesman_is_a_permutation():
    class Tour(TravelingSalesman):
        pass

    square = Tour(np.array([[0, 0], [0, 1], [1, 1], [1, 0]]))
    for theirs in (square, ConstraintsAsPenalty(square)):
        problem = mmo.Problem.from_pymoo(theirs)
        assert problem.encoding.axes.permutations == ((0, 4),)
        assert problem.evaluate([1, 2, 3, 0]).tolist() == [4]


@pytest.mark.parametrize("xu", [3, 4])
def test_integers_with_the_bounds_of_a_permutation_warn_unless_a_space_is_given(xu):
    theirs = IntegerProblem(n_var=4, n_obj=2, xl=0, xu=xu, vtype=int)
    with pytest.warns(UserWarning, match=r"space=Permutation\(4\)") as caught:
        assert mmo.Problem.from_pymoo(theirs).evaluate([2, 2, 2, 2]).tolist() == [4, 5]
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        for space in (mmo.Permutation(4), mmo.Integer(0, xu, shape=4)):
            problem = mmo.Problem.from_pymoo(theirs, space=space)
            assert problem.evaluate([3, 1, 0, 2]).tolist() == [4, 3]
        mmo.Problem.from_pymoo(IntegerProblem(n_var=4, n_obj=2, xl=0, xu=9, vtype=int))


@pytest.mark.parametrize("batch", [True, False])
def test_the_columns_of_any_space_are_the_variables_in_order(batch):
    space = {"w": mmo.Real(0, 9, shape=(2, 2)), "n": mmo.Integer(0, 9), "c": mmo.Choice([7, 0.5])}
    theirs = FunctionalProblem(6, [lambda x, i=i: x[i] for i in range(6)])
    x = [[1.5, 2, 3, 4, 5, 0.5], [6, 5, 4, 3, 2, 7]]
    assert mmo.Problem.from_pymoo(theirs, space=space, batch=batch).evaluate(x).tolist() == x


def test_a_space_that_does_not_fit_is_refused():
    theirs = FunctionalProblem(1, sum)
    with pytest.raises(mmo.InputError, match="3 columns, but the pymoo problem has n_var=1"):
        mmo.Problem.from_pymoo(theirs, space=mmo.Permutation(3))
    with pytest.raises(mmo.InputError, match="must be numbers"):
        mmo.Problem.from_pymoo(theirs, space=mmo.Choice(["steel", "brass"]))
    with pytest.raises(mmo.InputError, match="a dict of b, c, n, r, s"):
        mmo.Problem.from_pymoo(MixedProblem(), space=mmo.Real(0, 1, shape=5))


def test_binary_problems_have_binary_variables():
    """pymoo declares ZDT5 as real. A mask must arrive as booleans, and not as indices."""
    for theirs in (create_random_knapsack_problem(12), get_problem("zdt5")):
        assert mmo.Problem.from_pymoo(theirs).encoding.axes.binary == tuple(range(theirs.n_var))
    prices = np.array([1, 10, 100])
    for vtype, space in [
        (bool, None),
        (bool, mmo.Integer(0, 1, shape=3)),
        (None, [mmo.Choice([False, True])] * 3),
    ]:
        theirs = FunctionalProblem(3, lambda x: prices[x].sum(), vtype=vtype)
        assert mmo.Problem.from_pymoo(theirs, space=space).evaluate([1, 0, 1]).tolist() == [101]


def test_the_older_keyword_for_the_type_is_read():
    theirs = IntegerProblem(n_var=2, n_obj=2, xl=0, xu=5, type_var=int)
    assert mmo.Problem.from_pymoo(theirs).integer == (True, True)


def test_a_dynamic_problem_warns_that_its_time_stands_still():
    with pytest.warns(UserWarning, match="DF1 is a dynamic problem"):
        mmo.Problem.from_pymoo(get_problem("df1"))


def test_repair_features_and_noisy_are_passed_on():
    problem = mmo.Problem.from_pymoo(
        create_random_flowshop_problem(n_machines=3, n_jobs=4),
        repair=lambda order: np.roll(order, -order.argmin()),
        features=lambda order: order[:2],
        noisy=True,
    )
    x = design_functions.repaired(problem, np.array([2.0, 0, 3, 1]))
    assert x.tolist() == [0, 3, 1, 2] and design_functions.features(problem, x).tolist() == [0, 3]
    assert problem.noisy and np.isfinite(problem.evaluate(x)).all()
