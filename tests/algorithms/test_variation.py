"""`variation=` and `p_m`: which parents an operator gets, and what becomes of its children."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxmmo as mmo
from jaxmmo.algorithms import Genetic
from jaxmmo.algorithms.core import steps
from jaxmmo.operators import DifferentialEvolution, Part, Population
from tests.helpers import quick
from tests.helpers.inputs import context

pytestmark = pytest.mark.usefixtures("quick_compiler")
KEY, MMF1 = jax.random.key(0), mmo.problems.get("MMF1")
GENETIC = {
    name: algorithm
    for name in mmo.algorithms.names()
    if isinstance(algorithm := mmo.algorithms.get(name), Genetic) and "-TCH" not in name
} | {
    "sequential": mmo.MOEAD(update="sequential"),
    "K sequential": mmo.KGridMOEAD(update="sequential"),
}


class Parent(Part):
    """Returns one of its parents unchanged."""

    n_parents: int = mmo.static(default=4)
    which: float = 0.0

    def __call__(self, key, *parents_and_context):
        return jnp.stack(parents_and_context[:-1])[jnp.asarray(self.which, int)]


def rows(n, d=2, start=0):
    return jnp.broadcast_to(jnp.arange(start, start + n)[:, None] / 100, (n, d))


@pytest.mark.parametrize("name", GENETIC)
@pytest.mark.parametrize("n_parents", [1, 5])
def test_every_genetic_algorithm_gives_a_variation_its_parents(name, n_parents):
    seen = []

    def variation(key, *rest):
        seen.append([parent.shape for parent in rest[:-1]])
        return rest[0]

    variation.n_parents = n_parents
    algorithm = GENETIC[name].replace(pop_size=24, variation=variation)
    state = jax.eval_shape(lambda: algorithm.init(KEY, MMF1, 1000))
    x, _ = jax.eval_shape(algorithm.ask, state, MMF1)
    assert seen == [[x.shape] * n_parents]


def slow_unless(name, *quick_ones):
    return pytest.param(name, marks=[] if name in quick_ones else [pytest.mark.thorough])


@pytest.mark.parametrize(
    "name", [slow_unless(name, "NSGA-II") for name in GENETIC if name != "TriMOEA-TA&R"]
)
def test_further_parents_are_evaluated_points_and_differ_from_the_first(name):
    """TriMOEA-TA&R is left out, since its first generations analyse the variables instead."""

    def proposals(algorithm):
        first = algorithm.sample(KEY, MMF1)
        state = algorithm.start(KEY, MMF1, first, MMF1.evaluate(first), evaluations=1000)
        if name == "MP-MMEA":  # Its first children are random, and a mask sets some values to 0.
            memory = state.memory._replace(fresh=jnp.zeros_like(state.memory.fresh))
            return first, algorithm.ask(state._replace(memory=memory), MMF1)[1].memory.brood.values
        states = jax.vmap(lambda key: state._replace(key=key))(jax.random.split(state.key, 30))
        return first, jax.vmap(algorithm.ask, (0, None))(states, MMF1)[0].reshape(-1, 2)

    compiled, algorithm = quick.jit(proposals), GENETIC[name].replace(pop_size=48)
    found = [compiled(algorithm.replace(variation=Parent(which=float(i)))) for i in range(4)]
    first, parents = found[0][0], np.array([children for _, children in found])
    assert (parents[:, :, None] == np.array(first)).all(-1).any(-1).all()
    for i, j in ((0, 2), (0, 3), (2, 3)):
        assert (parents[i] != parents[j]).any(-1).mean() > 0.4


def test_moead_draws_all_its_parents_from_one_neighbourhood_and_none_twice():
    algorithm = mmo.MOEAD(pop_size=30, neighbours=5)
    numbered = Population(rows(30) + jnp.array([1, 0]), jnp.ones((30, 2)), jnp.zeros(30))

    @quick.jit
    def chosen(algorithm):
        state = steps.first_state(algorithm, KEY, MMF1, numbered, 1000)
        return jnp.round(100 * algorithm.ask(state, MMF1)[0][:, 1])

    parents = np.stack([chosen(algorithm.replace(variation=Parent(which=i))) for i in range(4)], 1)
    for own, neighbours in zip(parents, np.array(algorithm.neighbourhoods(2).table), strict=True):
        assert len(set(own)) == 4 and set(own) <= set(neighbours)


def test_breed_takes_missing_parents_from_the_mating_pool_and_swaps_the_pair_for_a_second_child():
    a, b, given = rows(6), rows(6, start=6), rows(6, start=50)

    def parent(which, **options):
        algorithm = mmo.NSGA2(variation=Parent(which=which))
        return np.round(100 * algorithm.breed(KEY, a, b, context(), both=True, **options)[:, 0])

    parents = np.stack([parent(i) for i in range(4)], 1)
    np.testing.assert_array_equal(parents[:, :2].T, [np.arange(12), np.roll(np.arange(12), 6)])
    assert all(len(set(own)) == 4 for own in parents) and parents.max() < 12
    np.testing.assert_array_equal(parent(2, others=[given]), np.tile(np.arange(50, 56), 2))


def test_differential_evolution_replaces_a_share_cr_of_the_variables_and_at_least_one():
    a, b, c = np.random.default_rng(0).random((3, 4000, 10), np.float32)
    for cr in (0.0, 0.3, 1.0):
        child = np.array(DifferentialEvolution(f=0.7, cr=cr)(KEY, a, b, c, context(10)))
        replaced = child != a
        np.testing.assert_allclose(child[replaced], (a + 0.7 * (b - c))[replaced], atol=1e-6)
        np.testing.assert_allclose(replaced.mean(0), 0.1 + 0.9 * cr, atol=0.03)
        assert replaced.any(1).all()


@pytest.mark.parametrize(
    ("options", "rate"),
    [
        ({"p_c": 0}, 0.05),
        ({"p_c": 0, "p_m": 0.6}, 0.6),
        ({"p_c": 0, "p_m": 0}, 0),
        ({"p_c": 0, "p_m": optax.linear_schedule(0.3, 0, 10)}, 0.3),
        ({"variation": DifferentialEvolution(f=0)}, 0.05),
        ({"variation": DifferentialEvolution(f=0), "p_m": 0}, 0),
        ({"variation": lambda key, a, context: a}, 0),
        ({"variation": lambda key, a, context: a, "p_m": 0.2, "eta_m": 5}, 0.2),
    ],
)
def test_the_share_of_variables_that_are_mutated(options, rate):
    x = jnp.full((1000, 20), 0.5)
    children = quick.jit(lambda a: a.breed(KEY, x, x, context(20)))(mmo.NSGA2(**options))
    assert (children != x).mean() == pytest.approx(rate, rel=0.12)


def test_differential_evolution_follows_a_rotated_valley_that_sbx_cannot():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]

    def valley(x):
        y = turn @ x
        return jnp.stack([y[0] ** 2, (y[0] - 1) ** 2]) + 1000 * (y[1:] ** 2).sum()

    problem, front = mmo.Problem(valley, [-2] * 6, 2), np.linspace([0, -1], [1, 0]) ** 2
    igd = []
    for variation in (None, DifferentialEvolution()):
        algorithm = mmo.NSGA2(pop_size=40, variation=variation)
        result = mmo.minimize(problem, algorithm, evaluations=20_000, seeds=5)
        igd.append(np.median(mmo.metrics.igd(result.f, front, result.mask)))
    assert igd[1] < igd[0] / 3


class TwoParents(mmo.MOEAD):
    def breed(self, key, a, b, context, both=False):
        return super().breed(key, a, b, context, both).round(1)


def test_an_override_of_breed_still_surrounds_the_variation():
    algorithm = TwoParents(variation=lambda key, a, b, context: (a + b) / 2)
    np.testing.assert_allclose(
        algorithm.breed(KEY, rows(1, start=12), rows(1, start=50), context()), 0.3
    )


def first_parent(key, a, b, context=None):
    return a + 0 * b


def test_a_subclass_may_set_a_default_variation_or_use_the_name_for_something_else():
    class Differential(mmo.NSGA2):
        variation = DifferentialEvolution(f=0.25)

    class Older(mmo.NSGA2):
        def variation(self):
            return "my own"

        @property
        def p_m(self):
            return 7

    class OwnFields(mmo.NSGA2):
        variation: str = mmo.static(default="mine")
        p_m: float = 7.0

        def rate(self):
            return self.p_m / 10

    class Wrapped(mmo.NSGA2):
        variation = staticmethod(first_parent)
        p_m: float = 0.0

    assert 0.25 in jax.tree.leaves(Differential())
    assert (Older().replace(pop_size=8).variation(), Older().p_m) == ("my own", 7)
    given = KEY, rows(6), rows(6, start=6), context()
    assert OwnFields(p_m=5.0).rate() == 0.5
    for older in (Older(), OwnFields()):
        np.testing.assert_array_equal(older.breed(*given), mmo.NSGA2().breed(*given))
    np.testing.assert_array_equal(Wrapped().breed(*given), rows(6))
    assert Wrapped()._mutates


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mmo.NSGA2(variation="de"), "variation must be an operator such as"),
        (lambda: mmo.NSGA2(variation=DifferentialEvolution), r"write DifferentialEvolution\(\)"),
        (lambda: mmo.NSGA2(variation=lambda a, b: a), "takes no parent"),
        (lambda: mmo.NSGA2(variation=lambda *given: given[1]), "n_parents"),
        (lambda: mmo.NSGA2(variation=DifferentialEvolution(), eta_c=5), "eta_c would have no"),
        (lambda: mmo.NSGA2(variation=Parent(), eta_m=5), "only if p_m is set"),
        (lambda: mmo.NSGA2(p_m=2), "p_m must be between 0 and 1"),
        (lambda: DifferentialEvolution(cr=-1), "cr must be between 0 and 1"),
        (lambda: TwoParents(variation=DifferentialEvolution()), "give breed the argument others"),
        (lambda: mmo.Atlas(variation=DifferentialEvolution()), "must be an object of Emitter"),
        (
            lambda: mmo.minimize(MMF1, mmo.NSGA2(variation=lambda key, a, b, context: (a, b))),
            r"variation must return one array of shape \(100, 2\); got tuple",
        ),
    ],
)
def test_a_mistake_is_named(build, message):
    with pytest.raises(mmo.InputError, match=message):
        build()
