"""What every algorithm must do. One joins this suite by being registered."""

import functools
import re
import warnings

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import jaxmmo as mmo
from jaxmmo.algorithms.core import steps
from jaxmmo.base.trees import index_leaves
from jaxmmo.kernels import compiler, pairwise, platform
from jaxmmo.operators import Population
from jaxmmo.runner import start_and_finish
from jaxmmo.runner.arguments import DEFAULT_ALGORITHM
from tests.helpers import quick

N = 24
VARIANTS = {
    "MOEA/D sequential": mmo.MOEAD(update="sequential", scalarizing="pbi"),
    "MOEA/D-MM sequential": mmo.MOEADMM(update="sequential", weight_control=mmo.DCWV(p=0.4)),
    "K-grid sequential": mmo.KGridMOEAD(update="sequential", weight_control=mmo.DCWV()),
    "CoMMEA paper": mmo.CoMMEA(variant="paper", convergence="nsga2"),
    "CoMMEA authors": mmo.CoMMEA(variant="authors", convergence="decomposition"),
    "MOEA/D-MM DE": mmo.MOEADMM(variation=mmo.operators.DifferentialEvolution(), p_m=0.3),
    "NSGA-III DCWV": mmo.NSGA3(weight_control=mmo.DCWV()),
}
PRESETS = ("-TCH", "-PBI")  # Other names for classes that are here already.
EVERY = {
    name: mmo.algorithms.get(name) for name in mmo.algorithms.names() if not name.endswith(PRESETS)
}
EVERY = {name: algorithm.replace(pop_size=N) for name, algorithm in (EVERY | VARIANTS).items()}
MAIN = DEFAULT_ALGORITHM, "MOEA/D-MM"
"""Plain `pytest` runs this suite on these. The others are left to `pytest -m thorough`."""


def case(name):
    slow = [] if name in MAIN else [pytest.mark.thorough]
    return pytest.param(name, marks=[pytest.mark.xdist_group(name), *slow])


@pytest.fixture(scope="module", params=list(map(case, EVERY)))
def algorithm(request):
    yield EVERY[request.param]
    jax.clear_caches()


def objectives(x, data):
    """Two subsets, at u = ±0.5, in units that the data sets; NaN above `fails`."""
    u, v = x[0] / data["x_scale"][0], x[1] / data["x_scale"][1]
    f = jnp.stack([v, 1 - v]) + 4 * (abs(u) - 0.5) ** 2
    return jnp.where(v > data["fails"], jnp.nan, f * data["f_scale"] + data["f_shift"])


def constraint(x, data):
    return data["least"] - x[1] / data["x_scale"][1]


def problem(x_scale=(1.0, 1.0), f_scale=(1.0, 1.0), f_shift=0.0, fails=9.0, least=-9.0, third=1.0):
    """Every variation has the same shapes, and so shares one compiled program."""
    data = {
        "x_scale": np.array(x_scale),
        "f_scale": np.array(f_scale),
        "f_shift": f_shift,
        "fails": fails,
        "least": least,
    }
    box = [-x_scale[0], 0, 1], [*x_scale, third]
    return mmo.Problem(objectives, *box, constraints=constraint, data=data)


def solve(algorithm, evaluations=1500, seeds=2, **changes):
    return mmo.minimize(problem(**changes), algorithm, evaluations=evaluations, seeds=seeds)


def nudged(module):
    """The same algorithm with every float parameter changed."""
    return jax.tree.map(lambda leaf: leaf * 0.75, module)


def test_a_run_is_repeatable_honest_and_inside_its_limits(algorithm):
    first, again = solve(algorithm, 1013), solve(algorithm, 1013, seeds=[1, 0])
    np.testing.assert_array_equal(first.x, again.x[::-1])
    assert not np.array_equal(first.x[0], first.x[1])
    assert 1013 - 3 * N < first.evaluations.min() <= first.evaluations.max() <= 1013
    assert ((first.x >= [-1, 0, 1]) & (first.x <= 1)).all()
    np.testing.assert_allclose(first.f, problem().evaluate(first.x), rtol=1e-5, atol=1e-6)
    assert first.mask.any(1).all()
    assert first.x.shape[1] == N * getattr(algorithm, "capacity", 1)
    assert np.quantile(first.f[first.mask].sum(1), 0.25) < 1.03


def tables(state):
    """Each array of a state as a table of rows. A population's x, f and violation share a table."""
    for node in jax.tree.leaves(state, is_leaf=lambda node: isinstance(node, Population)):
        if isinstance(node, Population):
            yield np.column_stack(node.reshape(-1))
        else:
            yield np.reshape(node, (len(np.atleast_1d(node)), -1)).astype(float)


def assert_same_state(a, b):
    """Whole rows must match, in any order: rounding decides which of two equal solutions stays."""
    for ours, theirs in zip(tables(a), tables(b), strict=True):
        differ = ~np.isclose(ours[:, None], theirs, 2e-3, 2e-4, equal_nan=True).all(-1)
        rows, partners = linear_sum_assignment(differ)
        np.testing.assert_allclose(ours[rows], theirs[partners], rtol=2e-3, atol=2e-4)


def test_states_are_the_same_only_if_their_whole_rows_are():
    x = np.arange(8.0).reshape(4, 2)
    population = Population(x, -x, np.zeros(4))
    assert_same_state(population, population.take(slice(None, None, -1)))
    for other in (population._replace(f=-x[::-1]), population._replace(x=x[[0, 1, 3, 2]])):
        with pytest.raises(AssertionError):
            assert_same_state(population, other)
        with pytest.raises(AssertionError):
            assert_mostly_same_states([population] * 4, [population, other] * 2)


def assert_mostly_same_states(ours, theirs):
    """At least three quarters of the pairs of states must match.

    Where different solutions tie exactly, as DNEA's niche counts often do, rounding decides which
    is removed. Two programs may round differently, so about one DNEA step in 15 differs.
    """
    errors = []
    for a, b in zip(ours, theirs, strict=True):
        try:
            assert_same_state(a, b)
        except AssertionError as error:
            errors.append(error)
    assert len(errors) <= len(ours) // 4, errors[0]


def test_the_pure_core_traces_once_and_batches(algorithm, monkeypatch):
    chex.clear_trace_counter()
    keys, target = jax.random.split(jax.random.key(0), 16), problem()
    init = quick.jit(lambda a, key: a.init(key, target, evaluations=400))
    step = quick.jit(chex.assert_max_traces(lambda a, state: a.step(state, target), n=1))
    each = [algorithm, nudged(algorithm)] * 8
    before = [step(one, init(one, key)) for one, key in zip(each, keys, strict=True)]
    alone = list(map(step, each, before))
    stack = functools.partial(jax.tree.map, lambda *leaves: jnp.stack(leaves))
    together = quick.jit(jax.vmap(lambda a, s: a.step(s, target)))(stack(*each), stack(*before))
    assert_mostly_same_states([index_leaves(together, i) for i in range(16)], alone)
    state = alone[0]
    for _ in range(250):
        state = step(algorithm, state)
    assert 400 - 3 * N < state.evaluations <= 400
    with platform.targeting("gpu"):  # An accelerator's kernels take the same step.
        on_gpu = quick.jit(lambda a, state: a.step(state, target))
        assert_mostly_same_states(list(map(on_gpu, each, before)), alone)
    # The paths of a large population, blocks of rows and sorts, take the same step.
    monkeypatch.setattr(pairwise, "BLOCK", 200)
    large = quick.jit(lambda a, state: a.step(state, target))
    assert_mostly_same_states(list(map(large, each, before)), alone)


def test_units_do_not_matter(algorithm):
    """Powers of two rescale without rounding, so the very same run must come out."""
    x_scale, f_scale = np.array([2.0**-20, 2.0**20]), np.array([2.0**-15, 2.0**15])
    tidy, scaled = solve(algorithm), solve(algorithm, x_scale=x_scale, f_scale=f_scale)
    np.testing.assert_array_equal(scaled.x[..., :2] / x_scale, tidy.x[..., :2])
    for shift in (-1000.0, 1000.0):
        shifted = solve(algorithm, f_shift=shift)
        assert np.quantile((shifted.f[shifted.mask] - shift).sum(1), 0.25) < 1.03


def test_constraints_come_first(algorithm):
    found = solve(algorithm, least=0.97)
    assert found.feasible.all()
    assert (found.x[..., 1] >= 0.97).all()
    with pytest.warns(UserWarning, match="no feasible solution"):
        hopeless = solve(algorithm, least=1.5)
    assert not hopeless.feasible.any()
    assert ((hopeless.violation >= 0.5) & (hopeless.violation < 0.53)).all()


def test_failures_rank_last_and_are_counted_once(algorithm):
    with pytest.warns(UserWarning, match="gave NaN") as caught:
        found = solve(algorithm, fails=0.4)
    assert len(caught) == 1
    assert (found.failures > 0).all()
    assert (found.x[..., 1] <= 0.4).all()
    assert np.quantile(found.f[found.mask].sum(1), 0.25) < 1.03
    with pytest.raises(mmo.EvaluationError, match="all .* evaluations"):
        solve(algorithm, fails=-1.0)


def test_constant_objectives_and_duplicates(algorithm):
    for changes in ({"f_scale": (0.0, 0.0)}, {"f_scale": (1.0, 0.0)}):
        with warnings.catch_warnings(action="error", category=UserWarning):
            found = solve(algorithm, **changes)
        assert np.isfinite(found.x).all() and found.mask.any(1).all() and not found.failures.any()
    point = problem().unchecked(lower=np.full(3, 0.5), upper=np.full(3, 0.5))
    found = mmo.minimize(point, algorithm, evaluations=300)
    assert (found.x == 0.5).all() and found.mask.any() and not found.failures


def ten(design):
    miss = (design["kind"] != 2) + (jnp.log10(design["rate"]) + 3) ** 2
    return -((design["n"] - jnp.arange(10.0)) ** 2) - 100 * miss


@pytest.mark.thorough
def test_mixed_variables_known_points_and_ten_objectives_to_maximise(algorithm, monkeypatch):
    monkeypatch.setattr(compiler, "_CPU_OPTIONS", compiler._CPU_OPTIONS | quick.options())
    space = {"n": mmo.Integer(-30, 30), "kind": mmo.Choice(list("abcd"))}
    target = mmo.Problem(ten, space=space | {"rate": mmo.Real(1e-9, 1, log=True)}, maximize=True)
    known = [[20, 0, 1e-8]], target.evaluate([[20, 0, 1e-8]])
    found = mmo.minimize(target, algorithm.replace(pop_size=44), evaluations=1500, known=known)
    x, f = found.x[found.mask], found.f[found.mask]
    n, kind, rate = np.median(x[~(f[:, None] < f).all(-1).any(-1)], 0)  # Local fronts aside.
    assert (x[:, :2] == x[:, :2].round()).all() and not found.failures
    assert 0 <= n <= 9 and kind == 2 and 3e-4 < rate < 3e-3
    np.testing.assert_allclose(found.f, target.evaluate(found.x), 1e-4, 1e-3)


def test_the_batched_run_lowers_for_accelerators(algorithm):
    def run(key):
        state = start_and_finish.start(algorithm, problem(), key, (1000, None, None))
        return start_and_finish.finish(
            algorithm, problem(), steps.advance(algorithm, problem(), state, 5), None
        )

    exported = jax.export.export(jax.jit(jax.vmap(run)), platforms=["cuda", "tpu"])(
        jnp.zeros((3, 2), jnp.uint32)
    )
    text = exported.mlir_module()
    assert "stablehlo.while" in text
    assert not re.search(r"[x<]f64>|callback\w*\(|stablehlo.custom_call|dot_general|xla_cpu", text)


def test_float64_holds_through_a_run(algorithm):
    with jax.enable_x64():
        state = jax.eval_shape(
            start_and_finish.start, algorithm, problem(), np.zeros(2, np.uint32), (1000, None, None)
        )
        state = jax.eval_shape(steps.advance, algorithm, problem(), state, 2)
        answer = jax.eval_shape(algorithm.answer, state, problem())
    assert answer.x.dtype == answer.f.dtype == np.float64
