"""`Problem.from_pymoo` on integer and mixed variables."""

import numpy as np
import pytest
from pymoo.core import variable as pymoo_variable
from pymoo.core.problem import ElementwiseProblem

import jaxmmo as mmo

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
