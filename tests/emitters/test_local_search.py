"""When a descent of the local search ends, or is given up."""

import jax
import jax.numpy as jnp
import pytest

import jaxmmo as mmo
from jaxmmo.operators import Population
from tests.helpers import quick
from tests.helpers.inputs import context

pytestmark = pytest.mark.usefixtures("quick_compiler")


def descent_at(point):
    trials = jnp.zeros((4, 2))
    started = mmo.emitters.QuasiNewton().start(jax.random.key(0), trials, jnp.ones(2), context(2))
    return started._replace(at=point)


@pytest.mark.parametrize(("violation", "has_converged"), [(0.0, False), (0.1, True)])
def test_small_gains_end_a_descent_only_beside_a_constraint(violation, has_converged):
    descent = descent_at(Population(jnp.full(2, 0.5), jnp.zeros(2), jnp.zeros(())))
    violations = jnp.zeros((2, 2)).at[0, 0].set(violation)
    flat = Population(jnp.zeros((2, 2, 2)), jnp.zeros((2, 2, 2)), violations)
    judge = quick.jit(mmo.emitters.QuasiNewton().has_converged)
    assert judge(descent._replace(gain=1e-3), flat, jnp.ones(2), context(2)) == has_converged


def test_a_descent_is_given_up_near_a_known_solution_unless_it_is_on_the_front_or_found_it():
    known = Population(jnp.array([[0.1, 0.1], [0.9, 0.9]]), jnp.eye(2), jnp.zeros(2))
    near, far = [0.11, 0.1], [0.5, 0.5]
    on_front, behind = [0.999, 0.002], [1.2, 0.2]
    cases = [(near, on_front, 0), (near, behind, 0), (near, on_front, 1), (far, behind, 1)]
    cases.append((near, behind, 0))  # Its stencil has the known solution.
    points = Population(*(jnp.array(column, float) for column in zip(*cases, strict=True)))
    stencils = jax.tree.map(lambda a: jnp.stack([jnp.stack([a, a], 1)] * 2, 1), points)
    stencils = stencils._replace(f=stencils.f.at[-1, 0, 0].set(known.f[0]))

    @quick.jit
    def repeats():
        archives = mmo.archives.Archives(
            mmo.archives.ConvergenceArchive(capacity=2).init(known),
            mmo.archives.DiversityArchive().init(known, 2, 2, 0.1, context(2)),
        )
        descents, search = jax.vmap(descent_at)(points), mmo.emitters.LocalSearch()
        return search._compared_with_archives(descents, stencils, archives, context(2))[1]

    assert repeats().tolist() == [False, True, True, False, False]
