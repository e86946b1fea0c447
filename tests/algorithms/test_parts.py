"""The choices that the papers leave open, as arguments: weights, scalarising functions, niches."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.operators import DifferentialEvolution, Part, simplex_lattice
from jaxmmo.runner.identity import settings
from tests.helpers import quick
from tests.helpers.inputs import KEY, context, pool

pytestmark = pytest.mark.usefixtures("quick_compiler")
LINE = mmo.Problem(lambda x: jnp.stack([x[0], 1 - x[0]]) + x[1] ** 2, [0, -1], [1, 1])
SHARES = np.array([0.9, 0.1, 0.3, 0.85, 0.2, 0.7])
"""In no order, so that a neighbourhood is not a run of consecutive rows."""
WEIGHTS = 10 * np.column_stack([SHARES, 1 - SHARES])


class PowerMean(Part):
    power: float = 2.0

    def __call__(self, d, w):
        return ((jnp.abs(d) * w) ** self.power).sum()


def selected(algorithm, seed=0):
    """The population after one selection, with weight control, on a fixed pool."""

    def select(algorithm, parents, children):
        memory = algorithm.prepare(algorithm.setup(KEY, parents, context()), context())
        return algorithm.select(KEY, memory, children, context()).population.x

    n = algorithm.initial_size(2)
    children = pool(seed + 1, len(algorithm.lattice(2)) if hasattr(algorithm, "slots") else n)
    return np.array(quick.jit(select)(algorithm, pool(seed, n), children))


@pytest.mark.parametrize("cls", [mmo.MOEAD, mmo.MOEADMM, mmo.KGridMOEAD])
def test_a_users_scalarising_function_selects_as_the_built_in_one_does(cls):
    own = cls(pop_size=48, scalarizing=lambda d, w: (jnp.abs(d) * w).max())
    np.testing.assert_array_equal(selected(own), selected(own.replace(scalarizing="tchebycheff")))
    assert (selected(own) != selected(own.replace(scalarizing=lambda d, w: -d @ w))).any()


def test_a_negative_cost_is_minimised_in_a_long_neighbourhood():
    """One run on a CPU has a kernel for such neighbourhoods that takes costs to be positive."""
    algorithm = mmo.MOEAD(pop_size=600, neighbours=300, scalarizing=lambda d, w: (d * w).max() - 9)
    result = mmo.minimize(LINE, algorithm, evaluations=6000, history="populations", every=1)
    plain_one = mmo.minimize(LINE, algorithm.replace(scalarizing="tchebycheff"), evaluations=1200)
    assert (result.history["x"][1] == plain_one.x).all(-1).mean() > 0.98


def test_moead_ends_where_the_users_weights_meet_the_front():
    algorithm = mmo.MOEAD(weight_vectors=WEIGHTS, neighbours=3, normalize=False)
    result = mmo.minimize(LINE, algorithm, evaluations=6000)
    # Tchebycheff's optimum on this front has w1 f1 = w2 f2, so f1 = w2.
    np.testing.assert_allclose(result.f[:, 0], 1 - SHARES, atol=0.02)
    apart = np.abs(SHARES[:, None] - SHARES).round(9)
    np.testing.assert_array_equal(
        algorithm.neighbourhoods(2).table, apart.argsort(1, stable=True)[:, :3]
    )


def test_nsga3_gathers_on_the_users_directions():
    directions = [[1, 0], [0, 1], [1, 4], [1, 1]]
    algorithm = mmo.NSGA3(pop_size=4, weight_vectors=directions)
    result = mmo.minimize(LINE, algorithm, evaluations=4000)
    np.testing.assert_allclose(np.sort(result.f[:, 0]), [0, 0.2, 0.5, 1], atol=0.03)


def test_weight_vectors_set_the_population_size_and_a_lattice_changes_nothing():
    algorithm = mmo.MOEADMM(weight_vectors=WEIGHTS)
    assert [algorithm.pop_size, algorithm.replace(slots=7).pop_size] == [24, 42]
    assert algorithm.replace(pop_size=200).initial_size(2) == 24
    assert algorithm.replace(pop_size=200).replace(slots=7).initial_size(2) == 42
    assert len(repr(algorithm)) < 80

    class Preset(mmo.MOEAD):
        weight_vectors = WEIGHTS

    assert Preset().initial_size(2) == 6
    given = mmo.MOEAD(weight_vectors=simplex_lattice(20, 2))
    np.testing.assert_array_equal(selected(given), selected(mmo.MOEAD(pop_size=20)))


def test_a_users_weight_control_moves_the_weights():
    own = mmo.MOEAD(pop_size=20, weight_control=lambda weights, population: weights[::-1])
    reversed_lattice = mmo.MOEAD(
        weight_vectors=simplex_lattice(20, 2)[::-1], scalarizing="reciprocal_tchebycheff"
    )
    memory = own.prepare(own.setup(KEY, pool(0, 20), context()), context())
    np.testing.assert_allclose(memory.frame.weights, reversed_lattice.lattice(2))
    assert own.watch(memory, context()) == {}
    corner = mmo.NSGA3(pop_size=4, weight_control=lambda w, _: w.at[1].set(jnp.array([0.1, 0.9])))
    assert np.abs(mmo.minimize(LINE, corner, evaluations=4000).f[:, 0] - 0.1).min() < 0.03


@pytest.mark.parametrize("rule", [None, 0.1, lambda x, mask: 0.3])
def test_commea_counts_dominance_within_its_niche_radius(rule):
    x, f, _ = pool(3, roughness=1)
    apart = np.linalg.norm(x[:, None] - x, axis=-1)
    radius = 0.3 if callable(rule) else (rule or 0.25) * apart.mean()
    dominated_by = (f <= f[:, None]).all(-1) & (f < f[:, None]).any(-1) & (apart < radius)
    found = quick.jit(mmo.CoMMEA.local_fitness)(
        mmo.CoMMEA(niche_radius=rule), x, f, np.ones(40, bool)
    )
    np.testing.assert_array_equal(found, dominated_by @ dominated_by.sum(0))
    assert found.any()


def test_a_parts_numbers_are_leaves_and_a_function_or_a_name_is_static():
    def structure(**parts):
        return jax.tree.structure(mmo.MOEAD(**parts))

    assert structure(scalarizing=PowerMean(power=3.0)) == structure(scalarizing=PowerMean())
    assert len({structure(scalarizing=s) for s in (None, "pbi", "tchebycheff", jnp.dot)}) == 4
    doubled = jax.tree.map(lambda leaf: 2 * leaf, mmo.MOEAD(scalarizing=PowerMean()))
    assert doubled.scalarizing.power == 4
    assert jax.tree.map(abs, mmo.MOEAD(scalarizing=jnp.dot)).scalarizing is jnp.dot


def test_a_sweep_reaches_a_parts_number_by_its_dotted_name():
    algorithm = mmo.NSGA2(pop_size=12, variation=DifferentialEvolution())
    options = {"evaluations": 240, "seeds": 2}
    grid = {"variation.f": [0.3, 0.7], "p_m": [0.0, 0.4]}
    table = mmo.sweep("MMF1", algorithm, grid, metrics=["igdx"], **options)
    one = algorithm.replace(variation=DifferentialEvolution(f=0.7), p_m=0.0)
    alone = mmo.minimize("MMF1", one, **options).scores(["igdx"])["igdx"]
    np.testing.assert_allclose(table.igdx.sel({"variation.f": 0.7, "p_m": 0}), alone, rtol=1e-4)
    assert len(np.unique(table.igdx)) == 8
    listed = mmo.sweep("MMF1", one, [{}, {"variation.f": 0.3}], metrics=["igdx"], **options)
    assert listed["variation.f"].values.tolist() == [0.7, 0.3]
    np.testing.assert_allclose(listed.igdx, table.igdx.sel(p_m=0)[::-1], rtol=1e-4)


def test_a_sweep_can_set_a_part_and_its_numbers_and_leaves_a_problem_its_names():
    problem = mmo.Problem(lambda x, data: x * data["p_m"], [0, 0], 1, data={"p_m": 1.0})
    grid = {"variation": [DifferentialEvolution(cr=0.1)], "variation.f": [0.3, 0.7], "p_m": [2.0]}
    metrics = {"own f": lambda run: run.settings["algorithm"]["variation"]["f"]}
    metrics["own p_m"] = lambda run: float(run.problem.data["p_m"])
    table = mmo.sweep(problem, mmo.NSGA2(pop_size=4), grid, evaluations=4, seeds=1, metrics=metrics)
    assert table["own f"].values.ravel().tolist() == [0.3, 0.7] and (table["own p_m"] == 2).all()


def test_a_sweep_reaches_the_numbers_of_a_users_part():
    algorithm = mmo.MOEAD(pop_size=12, scalarizing=PowerMean())
    grid = {"scalarizing.power": [1.0, 8.0]}
    table = mmo.sweep("ZDT2", algorithm, grid, evaluations=12_000, seeds=3, metrics=["igd"])
    weighted_sum, nearly_tchebycheff = table.igd.median("seed")
    assert nearly_tchebycheff < weighted_sum / 2  # A weighted sum misses a concave front.


def test_parts_are_in_the_stored_settings_only_when_they_are_set():
    for cls in (mmo.MOEADMM, mmo.CoMMEA, mmo.NSGA3):
        new = {"variation", "p_m", "weight_vectors", "niche_radius"}
        assert not new & set(settings.describe(cls()))
    own = mmo.algorithms.get("MOEA/D", variation={"f": 0.7}, weight_vectors=[[1, 3], [1, 0]])
    described = settings.describe(own)
    assert described["variation"] == {"class": "DifferentialEvolution", "f": 0.7, "cr": 0.9}
    assert described["weight_vectors"] == [[0.25, 0.75], [1, 0]]


def test_a_subclass_has_its_own_name_in_tables(tmp_path):
    class Greedy(mmo.NSGA2):
        pass

    class Named(mmo.NSGA2):
        name = "My GA"

    class Child(Named):
        pass

    titles = [cls().title for cls in (mmo.NSGA2, Greedy, Named, Child)]
    assert titles == ["NSGA-II", "Greedy", "My GA", "Child"]
    sizes = {"pop_size": 8, "evaluations": 16, "seeds": 1}
    report = mmo.study(
        folder=tmp_path, problems=["MMF1"], algorithms=["NSGA-II", Greedy()], **sizes
    )
    assert set(report.runs.algorithm) == {"NSGA-II", "Greedy"}
    assert report.result("MMF1", "Greedy").settings["algorithm"]["name"] == "Greedy"


WITH_DE = {"variation": [DifferentialEvolution()]}


def solve(algorithm):
    return mmo.minimize(LINE, algorithm, evaluations=1000)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mmo.MOEAD(weight_vectors=[1, 2]), "a row for each of two or more vectors"),
        (lambda: mmo.MOEAD(weight_vectors="even"), "must be an array"),
        (lambda: mmo.NSGA3(weight_vectors=[[1, 0], [-1, 2]]), r"weight_vectors\[1\] must be fin"),
        (lambda: mmo.MOEAD(weight_vectors=[[1, 2], [0, 1], [2, 4]]), r"\[2\] has the same direc"),
        (lambda: mmo.MOEADMM(weight_vectors=WEIGHTS, pop_size=20), "give at least 24"),
        (lambda: solve(mmo.NSGA3(weight_vectors=np.eye(3))), "3 columns, and the problem has 2"),
        (lambda: mmo.MOEAD(scalarizing=lambda d, w, theta: 0), r"a function \(d, w\) -> cost"),
        (lambda: solve(mmo.MOEAD(scalarizing=jnp.multiply)), "scalarizing must return one number"),
        (lambda: mmo.MOEAD(weight_control=0.3), "weight_control must be DCWV"),
        (lambda: solve(mmo.MOEAD(weight_control=lambda w, p: w[1:])), r"shape \(100, 2\); got"),
        (lambda: mmo.CoMMEA(niche_radius=-1), "niche_radius must be at least 0"),
        (lambda: solve(mmo.CoMMEA(niche_radius=lambda x, mask: x)), "must return one number"),
        (lambda: mmo.sweep(LINE, mmo.NSGA2(), {"variation.f": [1]}), "unknown parameter to sweep"),
        (lambda: mmo.sweep(LINE, mmo.NSGA2(), {**WITH_DE, "eta_c": [3, 2]}), "eta_c would have"),
        (lambda: mmo.sweep(LINE, mmo.NSGA2(), {**WITH_DE, "f": [1], "variation.f": [2]}), "same"),
    ],
)
def test_a_mistake_is_named(build, message):
    with pytest.raises(mmo.InputError, match=message):
        build()
