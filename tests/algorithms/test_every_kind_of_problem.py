"""Every algorithm handles angles, bits, orders, repair, features and noise, or refuses by name."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmmo as mmo

pytestmark = pytest.mark.usefixtures("quick_compiler")
REFUSING = "TriMOEA-TA&R", "MP-MMEA"
HANDLING = [n for n in mmo.algorithms.names() if not n.endswith(("-TCH", "-PBI", *REFUSING))]
SPACE = {
    "angle": mmo.Real(0, 360, periodic=True),
    "bits": mmo.Integer(0, 1, shape=4),
    "order": mmo.Permutation(4),
    "share": mmo.Real(-1, 1),
}


def shortfall(design):
    """It is 0 on the Pareto set, and about 2.5 for a random design."""
    misplaced = jnp.abs(design["order"] - jnp.arange(4)).sum(-1) / 5
    return misplaced + design["bits"].mean(-1) + 1 - jnp.cos(jnp.deg2rad(design["angle"]))


def objectives(design, key):
    is_valid = (jnp.sort(design["order"]) == jnp.arange(4)).all() & (design["share"] >= 0)
    f = jnp.stack([design["share"], 1 - design["share"]]) + shortfall(design)
    return jnp.where(is_valid, f + 0.01 * jax.random.normal(key, (2,)), jnp.nan)


def problem_of(fn):
    return mmo.Problem(
        fn,
        space=SPACE,
        noisy=True,
        repair=lambda design: design | {"share": jnp.abs(design["share"])},
        features=lambda design: jnp.stack([design["share"], shortfall(design) / 10]),
    )


@pytest.mark.thorough
@pytest.mark.parametrize("name", HANDLING)
def test_an_algorithm_makes_progress_with_valid_designs(name):
    problem = problem_of(objectives)
    result = mmo.minimize(problem, mmo.algorithms.get(name, pop_size=24), evaluations=3000)
    design = problem.design(result.x[result.mask])
    assert result.failures == 0 and np.median(shortfall(design)) < 0.6
    assert ((design["angle"] >= 0) & (design["angle"] < 360)).all()
    assert result.samples[result.mask].min() > 2


@pytest.mark.thorough
def test_atlas_finds_the_minimum_of_one_objective_on_a_small_budget():
    problem = problem_of(lambda design, key: objectives(design, key)[0])
    result = mmo.minimize(problem, evaluations=1500)
    assert result.failures == 0 and result.f.min() < 0.05


@pytest.mark.parametrize("name", REFUSING)
@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({"space": SPACE["angle"]}, "periodic"),
        ({"space": SPACE["order"]}, "Permutation"),
        ({"space": SPACE["share"], "features": abs}, "features"),
    ],
)
def test_an_algorithm_that_cannot_handle_a_kind_refuses_it_by_name(name, options, kind):
    problem = mmo.Problem.black_box(None, n_obj=2, **options)
    with pytest.raises(mmo.InputError, match=f"{name} cannot handle.*{kind}"):
        mmo.AskTell(problem, name)
