"""Atlas on ordinary problems, small budgets and one objective, and the subsets that it reports."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.results.modes import find_modes

pytestmark = pytest.mark.usefixtures("quick_compiler")


def hypervolume(*args, **options):
    return mmo.minimize(*args, seeds=3, **options).scores("hypervolume")["hypervolume"].mean()


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["ZDT4", "MW1"])
def test_false_fronts_and_narrow_constraints_are_passed(name):
    plain = hypervolume(name, "NSGA-II", evaluations=25_000)
    assert hypervolume(name, evaluations=25_000) >= 0.97 * plain > 0


@pytest.mark.parametrize(
    ("problem", "evaluations", "given", "expected"),
    [
        ("jax", 100, 0, (20, 10, True)),
        ("jax", 300, 50, (50, 10, True)),
        ("jax", 25_000, 0, (200, 32, False)),
        ("jax", 100_000, 0, (200, 128, False)),
        ("jax", 10**7, 0, (200, 256, False)),
        ("jax", None, 0, (200, 32, False)),
        ("slow", 10**6, 0, (200, 32, False)),
        ("slow", None, 0, (20, 10, True)),
    ],
)
def test_a_generation_is_as_wide_as_the_budget_allows(problem, evaluations, given, expected):
    slow = mmo.Problem.black_box(None, [0, 0], [1, 1], n_obj=2)
    problem = mmo.problems.get("MMF1") if problem == "jax" else slow
    assert mmo.Atlas().fitted(problem, evaluations, given)._batching == expected


@pytest.mark.thorough
def test_a_small_budget_is_used_well_and_can_be_extended(tmp_path):
    short = mmo.minimize("RE24", evaluations=100, checkpoint=tmp_path)
    assert short.evaluations == 100 and "_batching" not in short.settings["algorithm"]
    longer = mmo.minimize("RE24", evaluations=3000, checkpoint=tmp_path)
    first, second = (run.scores("hypervolume")["hypervolume"] for run in (short, longer))
    assert 1.12 < first < second and 3000 - 32 < longer.evaluations <= 3000


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def test_one_objective_gives_each_minimum_once():
    for run in mmo.minimize(mmo.Problem(himmelblau, [-6, -6], 6), evaluations=10_000, seeds=3):
        found = [mode.representative.x for mode in run.modes()]
        expected = [[-3.7793, -3.2832], [-2.8051, 3.1313], [3, 2], [3.5844, -1.8481]]
        np.testing.assert_allclose(found, expected, atol=1e-3)


def lattice(x):
    g = 1 + (jnp.sin(5 * jnp.pi * x[1:3]) ** 2).sum() + ((x[3:] - 0.3) ** 2).sum()
    return g * jnp.cos(jnp.pi * x[0] / 2), g * jnp.sin(jnp.pi * x[0] / 2)


@pytest.mark.thorough
def test_subsets_that_are_nearer_than_their_length_are_told_apart(tmp_path):
    lower = np.array([0, 0.1, 0.1, 0, 0, 0, 0])
    runs = mmo.minimize(mmo.Problem(lattice, lower, lower + 1), seeds=3)
    runs.save(tmp_path / "runs.npz")
    assert np.median([len(run.modes()) for run in mmo.load(tmp_path / "runs.npz")]) == 25


@pytest.mark.thorough
def test_designs_that_differ_only_in_a_choice_are_separate_alternatives():
    def twins(d):
        return d["t"], 1 - d["t"] + (d["u"] - 0.5) ** 2 + (d["kind"] == 1)

    space = {"t": mmo.Real(0, 1), "u": mmo.Real(0, 1), "kind": mmo.Choice(["a", "b", "c"])}
    found = mmo.minimize(mmo.Problem(twins, space=space), evaluations=10_000)
    assert sorted(mode.ranges["kind"] for mode in found.modes()) == [("a", "a"), ("c", "c")]
    assert len(found.alternatives([0.5, 0.5])) == 2


@pytest.mark.parametrize(("name", "count"), [("DTLZ7", 4), ("ZDT3", 5), ("DTLZ2", 1), ("MMF1", 1)])
def test_pieces_that_the_search_took_for_one_subset_are_parted(name, count):
    problem = mmo.problems.get(name)
    x = np.random.default_rng(0).permutation(np.asarray(problem.pareto_set(2000)))[:200]
    assert len(find_modes(x, np.asarray(problem.evaluate(x)), problem, np.zeros(200, int))) == count


def test_a_gap_in_the_variables_alone_parts_nothing():
    problem = mmo.problems.get("SYM-PART")
    x = np.asarray(problem.pareto_set(200))
    assert len(find_modes(x, np.asarray(problem.evaluate(x)), problem, np.zeros(len(x), int))) == 1


@pytest.mark.parametrize(("n", "sure"), [(18, False), (400, True)])
def test_modes_say_when_the_sample_is_too_thin(n, sure):
    problem = mmo.problems.get("SYM-PART")
    x = problem.pareto_set(n)
    assert {mode.sure for mode in find_modes(x, np.asarray(problem.evaluate(x)), problem)} == {sure}
