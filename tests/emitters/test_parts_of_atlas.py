"""Atlas's parts can be replaced, left out, checked and swept."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.algorithms.core import steps
from jaxmmo.archives import DiversityArchive
from jaxmmo.archives.convergence import Improvement
from jaxmmo.experiments.configurations import (
    SweptParameter,
    current_value,
    make_batches,
    parameter_names,
)
from jaxmmo.runner.identity.settings import describe
from tests.helpers import quick

pytestmark = pytest.mark.usefixtures("quick_compiler")
MMF1 = mmo.problems.get("MMF1")


class Constant(mmo.emitters.Emitter):
    """Proposes one point in at most so many slots, and counts those that it is told."""

    place: float
    most: float = 99

    def init(self, key, archives, sizes, context):
        return 0

    def ask(self, key, state, archives, offered, context):
        x = jnp.full((len(offered), 2), self.place)
        return mmo.emitters.Proposal(x, offered & (jnp.cumsum(offered) <= self.most), state)

    def tell(self, key, state, archives, feedback, context):
        return state + feedback.own.sum(), archives


class Demanding(Constant):
    def min_share(self, context):
        return 0.5


def context_and_archives():
    first = mmo.operators.Population(jnp.eye(2), jnp.eye(2), jnp.zeros(2))
    context = mmo.operators.Context(
        **{"lower": jnp.zeros(2), "upper": jnp.ones(2), "n_obj": 2, "normalize": True},
        **{"progress": 0.0, "remaining": 100, "generation": 0, "turn": 0, "spent": 2},
    )
    held = mmo.archives.Archives(quick.jit(mmo.archives.ConvergenceArchive(capacity=2).init)(first))
    return context, held


@pytest.mark.parametrize(("exploring", "n_exploring"), [(Constant, 2), (Demanding, 4)])
def test_an_exploring_emitter_can_claim_a_share_of_the_slots(exploring, n_exploring):
    (context, held), key = context_and_archives(), jax.random.key(0)
    roles = mmo.emitters.Roles((), (exploring(place=1),), Constant(place=0))
    scheduler = mmo.emitters.Scheduler(min_share=0.75, max_share=0.75)
    state = scheduler.init(key, roles, held, mmo.emitters.Sizes(8, 2), context)
    x, _ = quick.jit(scheduler.ask)(key, state, roles, held, context)
    assert x[:, 0].sum() == n_exploring


def test_the_scheduler_offers_each_emitter_what_the_earlier_ones_left():
    context, held = context_and_archives()
    exploring = Constant(place=2, most=1), None, Constant(place=3)
    roles = mmo.emitters.Roles((Constant(place=1, most=2),), exploring, Constant(place=4, most=1))
    scheduler, key = mmo.emitters.Scheduler(min_share=0.25, max_share=0.25), jax.random.key(0)
    state = scheduler.init(key, roles, held, mmo.emitters.Sizes(8, 2), context)
    x, state = quick.jit(scheduler.ask)(key, state, roles, held, context)
    assert x[:7, 0].tolist() == [1, 1, 2, 3, 3, 3, 4] and 0 < x[7, 0] < 1

    children = mmo.operators.Population(x, x, jnp.zeros(8))
    improvement = Improvement(jnp.zeros(8), jnp.zeros(8))
    late = context.unchecked(asked=jnp.arange(8) != 3)
    state, _ = quick.jit(scheduler.tell)(key, state, roles, held, children, improvement, late)
    assert state.emitters == (2, 1, None, 2, 1)


@pytest.mark.parametrize(
    ("budget", "remaining", "starts"), [(200, 24, True), (200, 32, False), (100, 16, False)]
)
def test_the_final_stage_starts_only_if_all_of_it_fits_in_its_share(budget, remaining, starts):
    """The stage has 24 points, in generations of 8."""
    (context, held), final = context_and_archives(), mmo.emitters.FinalSelection()
    context = context.unchecked(spent=budget - remaining, remaining=remaining, progress=0.85)

    @quick.jit
    def has_started():
        first = held.convergence.population
        both = held._replace(diversity=DiversityArchive().init(first, 2, 8, 0.1, context))
        state = final.init(jax.random.key(0), both, mmo.emitters.Sizes(8, 16), context)
        return final.prepare(state, both, context).has_started

    assert has_started() == starts


def test_the_surrogate_gives_no_candidate_two_slots():
    """Every candidate has untried bits, so the best of those is also the best of all."""
    (context, _), key = context_and_archives(), jax.random.key(0)
    context = context.unchecked(
        lower=jnp.zeros(12), upper=jnp.ones(12), whole=(True,) * 12, binary=tuple(range(12))
    )
    x = jnp.eye(2, 12).at[1, 1:].set(1)
    surrogate = mmo.emitters.Surrogate(emitter=mmo.emitters.AdaptiveVariation())

    @quick.jit
    def proposed():
        first = mmo.operators.Population(x, jnp.eye(2), jnp.zeros(2))
        held = mmo.archives.Archives(mmo.archives.ConvergenceArchive(capacity=2).init(first))
        state = surrogate.init(key, held, mmo.emitters.Sizes(4, 2), context)
        return surrogate.ask(key, state, held, jnp.ones(4, bool), context).x

    assert len(np.unique(proposed(), axis=0)) == 4


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mmo.Atlas(local_search="BFGS"), "local_search must be an object of Emitter or"),
        (lambda: mmo.Atlas(scheduler=None), "scheduler must be an object of Scheduler;"),
        (lambda: mmo.Atlas(filling=mmo.emitters.SubsetFilling), "must be an object of Emitter"),
        (lambda: mmo.Atlas(gradients=1), "gradients must be True or False"),
        (lambda: mmo.emitters.LocalSearch(method=None), "method must be an object of QuasiNewton"),
        (lambda: mmo.emitters.Scheduler(max_share=2), "max_share must be between 0 and 1"),
        (lambda: mmo.archives.ConvergenceArchive(capacity=0.5), "capacity must be a whole number"),
    ],
)
def test_a_wrong_part_or_number_is_refused_by_name(build, message):
    with pytest.raises(mmo.InputError, match=message):
        build()


def test_every_number_of_every_part_is_swept_in_one_batch():
    atlas = mmo.Atlas()
    values = {n: current_value(MMF1, atlas, n) for n in parameter_names(atlas) if "." in n}
    numbers = {name: value for name, value in values.items() if isinstance(value, float)}
    assert len(numbers) + 1 == len(jax.tree.leaves(atlas))
    swept = {n: SweptParameter([v, v * 0.999 + 1e-3], np.arange(2)) for n, v in numbers.items()}
    ((rows, batch),) = make_batches(MMF1, atlas, swept, 2, np.arange(1))
    assert len(rows) == 2 and len(batch.varied) == len(numbers)


def test_a_parts_field_does_not_take_a_name_from_a_users_problem():
    problem = mmo.Problem(lambda x, d: x * d["decay"], [0, 0], [1, 1], data={"decay": 1.0})
    swept = {"decay": SweptParameter([2.0, 3.0], np.arange(2))}
    ((_, batch),) = make_batches(problem, mmo.Atlas(), swept, 2, np.arange(1))
    assert batch.problem.data["decay"] == 2


def test_settings_name_only_the_parts_that_were_changed():
    rebuilt = jax.tree.map(lambda leaf: leaf, mmo.Atlas(scheduler=mmo.emitters.Scheduler()))
    assert set(describe(rebuilt)) == {"class", "pop_size", "normalize", "epsilon", "revision"}
    changed = describe(mmo.Atlas(scheduler=mmo.emitters.Scheduler(memory=0.5), filling=None))
    assert changed["scheduler"]["memory"] == 0.5 and changed["filling"] is None


@pytest.mark.thorough
@pytest.mark.parametrize("part", ["variation", "local_search", "filling", "final"])
def test_each_emitter_can_be_left_out(part):
    atlas = mmo.Atlas(pop_size=16, **{part: None})

    def one_generation(key):
        return atlas.answer(atlas.step(atlas.init(key, MMF1, 100), MMF1), MMF1)

    assert jax.eval_shape(one_generation, jax.random.key(0)).x.shape == (16, 2)


def test_a_gradient_costs_two_more_evaluations():
    atlas = mmo.Atlas(pop_size=16, gradients=True, local_search=None, filling=None, final=None)
    state = jax.eval_shape(lambda key: atlas.init(key, MMF1, 100), jax.random.key(0))
    assert steps.generation_size(atlas, state, MMF1) == 16 + 2 * 4


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (lambda: mmo.Problem.black_box(abs, [0, 0], [1, 1], n_obj=2), "with a black box"),
        (lambda: mmo.Problem(lambda x, key: x, [0, 0], [1, 1], noisy=True), "noisy problem"),
        (lambda: mmo.Problem(abs, [0, 0], [9, 9], integer=True), "needs a real variable"),
    ],
)
def test_gradients_are_refused_where_there_are_none(problem, message):
    with pytest.raises(mmo.InputError, match=message):
        mmo.minimize(problem(), mmo.Atlas(gradients=True))
