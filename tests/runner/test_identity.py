"""Stored runs belong to what the code computes: an edit runs them again, and a rename does not."""

import functools
import json
import pickle
import sys
import tempfile
import threading
import types
import warnings

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.problems.functional import FunctionalProblem

import jaxmmo as mmo
from jaxmmo.algorithms import moead
from jaxmmo.base import object_digests, tracing
from jaxmmo.base.object_digests import ObjectDigests
from jaxmmo.experiments import user_code
from jaxmmo.runner.identity import fingerprint

pytestmark = pytest.mark.usefixtures("quick_compiler")
SMALL = mmo.MOEAD(pop_size=8)
BOX = [-2, -2], [2, 2]
X = np.ones(2, np.float32)

MODEL = """
import jax, jax.numpy as jnp, numpy as np, jaxmmo as mmo
STEP, SHIFT = 0.05, np.array([1.0, 0.0])

def mutate(key, x, scale):
    return x + STEP * scale * jax.random.normal(key, x.shape)

class Mine(mmo.MOEAD):
    params: dict = None
    def breed(self, key, a, b, context, both=False):
        return jnp.clip(mutate(key, a, self.params["scale"]), context.lower, context.upper)

def distance(x, centre):
    gap = x - centre
    return (gap**2).sum()

def bowls(x):
    return distance(x, SHIFT), distance(x, 0)

algorithm = Mine(pop_size=8, params={"scale": 1.0})
in_jax = mmo.Problem(bowls, [-2, -2], [2, 2])
black_box = mmo.Problem.black_box(bowls, [-2, -2], [2, 2], n_obj=2)
"""
RENAMES = {
    "mutate": "perturb",
    "Mine": "Yours",
    "STEP": "SIGMA",
    "SHIFT": "CENTRE",
    "distance": "squared",
    "gap": "offset",
    "params": "weights",
    "    return (": "    # A comment.\n    return (",
}


def model(changes=None):
    source, module = MODEL, types.ModuleType("model")
    for old, new in (changes or {}).items():
        assert old in source
        source = source.replace(old, new)
    exec(compile(source, "model.py", "exec"), vars(module))
    return module


def study(folder, problem, algorithm=SMALL):
    """The stored runs, the number of files that this call added, and what it said."""
    before = len(list(folder.rglob("*.npz")))
    with warnings.catch_warnings(record=True, action="always") as said:
        report = mmo.study(
            folder=folder,
            problems={"P": problem},
            algorithms={"A": algorithm},
            evaluations=40,
            seeds=1,
        )
    assert not report.failures
    added = len(list(folder.rglob("*.npz"))) - before
    return report.result("P", "A"), added, [str(line.message) for line in said]


def resume(folder, problem, algorithm=SMALL, **options):
    return mmo.minimize(problem, algorithm, evaluations=40, checkpoint=folder, **options)


def changes(then, now):
    def of(module):
        return fingerprint.Fingerprint(module.in_jax, module.algorithm)

    return [change.text for change in of(now).changes(json.loads(json.dumps(of(then).record())))]


@pytest.mark.parametrize(
    ("edit", "part"),
    [
        ({"0.05": "0.050001"}, "algorithm"),
        ({"x + STEP": "x - STEP"}, "algorithm"),
        ({'"scale": 1.0': '"scale": 2.0'}, "algorithm"),
        ({"[1.0, 0.0]": "[0.0, 1.0]"}, "problem"),
        ({"(gap**2).sum()": "(gap**2).sum() + (x[0] > 1.999)"}, "problem"),
    ],
)
def test_an_edit_to_a_helper_a_constant_or_a_dict_is_noticed(edit, part):
    (change,) = changes(model(), model(edit))
    assert change.startswith(f"the {part}")


def test_a_study_runs_again_after_an_edit_and_not_after_a_rename(tmp_path):
    first, renamed = model(), model(RENAMES | {"bowls": "two_bowls"})
    before, *_ = study(tmp_path, first.in_jax, first.algorithm)
    assert study(tmp_path, renamed.in_jax, renamed.algorithm)[1:] == (0, [])
    edited = model({"0.05": "0.0"})
    after, added, said = study(tmp_path, edited.in_jax, edited.algorithm)
    assert said == ["running again A on P, because the algorithm computes something else"]
    assert added == 1 and not np.array_equal(after.x, before.x)
    undone, added, _ = study(tmp_path, first.in_jax, first.algorithm)
    assert added == 0 and np.array_equal(undone.x, before.x)


def test_a_checkpoint_is_refused_after_an_edit_and_resumed_after_a_rename(tmp_path):
    first, renamed = model(), model(RENAMES | {"bowls": "two_bowls"})
    before = resume(tmp_path, first.in_jax, first.algorithm)
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(resume(tmp_path, renamed.in_jax, renamed.algorithm).x, before.x)
    with pytest.raises(mmo.InputError, match="the algorithm computes something else"):
        resume(tmp_path, first.in_jax, model({"0.05": "0.0"}).algorithm)


def test_a_black_box_that_was_edited_is_run_again_or_resumed_with_a_warning(tmp_path):
    study(tmp_path / "study", model().black_box)
    assert study(tmp_path / "study", model(RENAMES).black_box)[1:] == (0, [])
    edited = model({"[1.0, 0.0]": "[0.5, 0.0]"}).black_box
    assert study(tmp_path / "study", edited)[1:] == (
        1,
        ["running again A on P, because the problem's code has changed, in 'SHIFT'"],
    )
    resume(tmp_path / "kept", model().black_box)
    with pytest.warns(UserWarning, match="resumed .* the problem's code has changed, in 'SHIFT'"):
        resume(tmp_path / "kept", edited)


def test_what_a_black_box_changes_by_itself_is_not_an_edit(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    class Simulator:
        def __init__(self):
            self.calls, self.cache, self.lock = 0, {}, threading.Lock()
            self.inputs = {"shift": 1.0}
            self.folder, self.rng = tempfile.mkdtemp(), np.random.default_rng()

        def __call__(self, x):
            self.calls, self.inputs["x"] = self.calls + 1, x
            return self.cache.setdefault(tuple(x), (x[0], self.inputs["shift"] - x[0]))

    problem = mmo.Problem.black_box(simulator := Simulator(), *BOX, n_obj=2)
    study(tmp_path / "study", problem)
    resume(tmp_path / "kept", mmo.Problem.black_box(Simulator(), *BOX, n_obj=2))
    for again in (problem, mmo.Problem.black_box(Simulator(), *BOX, n_obj=2)):
        assert study(tmp_path / "study", again)[1:] == (0, [])
        with warnings.catch_warnings(action="error"):
            resume(tmp_path / "kept", again)
    simulator.inputs["shift"] = 2.0
    assert "'shift'" in study(tmp_path / "study", problem)[2][0]


def test_a_functions_own_state_hides_none_of_its_parameters(monkeypatch):
    monkeypatch.setattr(object_digests, "_MOST_OBJECTS", 500)
    config, history, vector, params = types.ModuleType("config"), [], np.ones(3), {"k": 1}
    config.a = config.b = 1

    def helper(x, scale):
        return scale * config.b * params["k"] * vector.prod() * x

    scaled = functools.update_wrapper(functools.partial(helper, scale=1), helper)

    def simulate(x):
        history.append({"x": x, "params": params})
        vector[:2] = x
        return config.a * scaled(x)

    def now():
        return fingerprint.Fingerprint(mmo.Problem.black_box(simulate, *BOX, n_obj=2), SMALL)

    for calls in (1, 300):
        record = (before := now()).record()
        for i in range(calls):
            simulate(np.array([2.0, 3.0]) + calls + i)
        record = before.with_state(record)
        assert not now().changes(record)
        for held, key in (
            (vars(config), "b"),
            (params, "k"),
            (vector, 2),
            (scaled.keywords, "scale"),
        ):
            held[key] += 1
            assert now().changes(record), key
            held[key] -= 1


def test_what_cannot_be_identified_is_never_equal_unless_the_user_names_it(tmp_path):
    engine = (i for i in range(9))  # Pickle cannot take a generator apart.

    def simulate(x):
        return x[0], -x[0] * bool(engine)

    unnamed = mmo.Problem.black_box(simulate, *BOX, n_obj=2)
    assert study(tmp_path, unnamed)[1] == 1
    _, added, said = study(tmp_path, unnamed)
    assert added == 1 and "'engine' cannot be identified" in said[0]
    assert [study(tmp_path, unnamed.replace(name="v1"))[1] for _ in range(2)] == [1, 0]


def test_a_pymoo_problem_is_more_than_its_class(tmp_path):
    def lifted(c):
        objectives = [lambda x: c + x[0], lambda x: c + 1 - x[0]]
        return mmo.Problem.from_pymoo(FunctionalProblem(2, objectives, xl=0, xu=1))

    resume(tmp_path / "kept", lifted(0)), resume(tmp_path / "kept", lifted(0))
    with pytest.raises(mmo.InputError, match="the problem's code has changed, in 'c'"):
        resume(tmp_path / "kept", lifted(100))
    runs = [study(tmp_path / "study", lifted(c)) for c in (0, 0, 100)]
    assert [added for _, added, _ in runs] == [1, 0, 1] and runs[2][0].f.min() >= 100


def test_options_that_are_objects_count_by_what_they_hold(tmp_path):
    class Material:
        def __init__(self, cost):
            self.cost = cost

    def problem(*costs):
        space = {"x": mmo.Real(0, 1), "m": mmo.Choice(map(Material, costs))}
        return mmo.Problem.black_box(lambda d: [d["x"], d["m"].cost - d["x"]], space=space, n_obj=2)

    resume(tmp_path, problem(0, 1)), resume(tmp_path, problem(0, 1))
    with pytest.raises(mmo.InputError, match="the options of 'm' are other objects"):
        resume(tmp_path, problem(1, 0))


def test_places_keys_callbacks_and_metrics_count_too(tmp_path):
    def differ(one, other):
        return fingerprint.Fingerprint(*other).changes(fingerprint.Fingerprint(*one).record())

    def places(x):
        return mmo.problems.mmdmp({"a": [[0, 0]], "b": [[x, 1]]}, *BOX), SMALL

    def noisy(seed):
        key = jax.random.key(seed)
        return mmo.Problem(lambda x, key: x + jax.random.normal(key, (2,)), *BOX, data=key), SMALL

    def called(c):
        return mmo.Problem(lambda x: jax.pure_callback(lambda v: v + c, x, x), *BOX), SMALL

    def measured(c):
        return mmo.problems.get("MMF1"), SMALL, {"mine": lambda run: run.x.max() + c}

    for build in (places, noisy, called, measured):
        assert not differ(build(0), build(0)) and differ(build(0), build(1))
    assert resume(tmp_path, *noisy(0)).evaluations == 40


@pytest.mark.thorough
def test_a_patched_class_and_an_edit_to_jaxmmo_run_a_study_again(tmp_path, monkeypatch):
    study(tmp_path, "MMF1")
    with monkeypatch.context() as patch:
        patch.setattr(mmo.MOEAD, "breed", lambda self, key, a, b, context: (a + b) / 2)
        assert study(tmp_path, "MMF1")[1] == 1
    monkeypatch.setattr(fingerprint, "_source", lambda: "a comment was added")
    assert study(tmp_path, "MMF1")[1:] == (0, [])
    monkeypatch.setattr(fingerprint, "_built_in_traces", {})
    monkeypatch.setattr(moead, "distinct_pair", lambda key, n, shape: jnp.zeros((2, *shape), int))
    with monkeypatch.context() as patch:  # In another release only `revision` counts.
        patch.setattr(fingerprint, "__version__", "9.0")
        assert study(tmp_path, "MMF1")[1:] == (0, [])
    assert "jaxmmo's own code for the algorithm was edited" in study(tmp_path, "MMF1")[2][0]


@pytest.mark.thorough
def test_after_an_upgrade_a_users_checkpoint_resumes_with_a_warning(tmp_path, monkeypatch):
    first = model()
    resume(tmp_path, first.in_jax, first.algorithm)
    monkeypatch.setattr(jax, "__version__", "9.0")
    monkeypatch.setattr(fingerprint.Fingerprint, "program", lambda *_: "traced by another JAX")
    with pytest.warns(UserWarning, match="JAX has changed, so the algorithm cannot be compared"):
        resume(tmp_path, first.in_jax, first.algorithm)
    with pytest.raises(mmo.InputError, match="problem function was"):
        resume(tmp_path, model({"[1.0, 0.0]": "[0.5, 0.0]"}).in_jax, first.algorithm)


@pytest.mark.parametrize("kind", [np.float64, np.float32, np.int64, "memmap"])
@pytest.mark.parametrize("jitted", [False, True])
def test_an_array_changed_in_place_is_never_served_stale(kind, jitted, tmp_path):
    offset = (
        np.memmap(tmp_path / "a", float, "w+", shape=2) if kind == "memmap" else np.zeros(2, kind)
    )
    helper = jax.jit(lambda x: x + offset) if jitted else lambda x: x + offset
    helper(jnp.zeros(2))  # The user's own call, after which JAX holds a copy of the array.
    problem = mmo.Problem(lambda x: helper(x), *BOX)
    for _ in range(3):
        np.testing.assert_array_equal(problem.evaluate([0, 0]), offset)
        offset += 5


def test_an_old_copy_that_cannot_be_dropped_is_refused():
    offset = np.zeros(2)
    held = jax.make_jaxpr(lambda x: x + offset)(X)
    offset += 1
    with pytest.raises(mmo.InputError, match="changed in place"):
        mmo.Problem(lambda x: x + offset, *BOX)
    del held


def test_jax_settings_and_derivative_rules_are_part_of_a_trace():
    def digests(fn, setting):
        with setting:
            inside = tracing.trace(fn, X).digest
        return {inside, tracing.trace(fn, X).digest}

    def with_slope(slope):
        double = jax.custom_jvp(lambda x: 2 * x)
        double.defjvp(lambda x, dx: (2 * x[0], slope * dx[0]))
        return tracing.trace(lambda x: double(x), X).digest

    def draw(x):
        return jax.random.normal(jax.random.key(0), x.shape)

    assert len(digests(lambda x: x @ x, jax.default_matmul_precision("bfloat16"))) == 2
    assert len(digests(draw, jax.threefry_partitionable(False))) == 2
    assert with_slope(2.0) == with_slope(2.0) != with_slope(3.0)


def test_usual_jax_code_leaves_nothing_unidentified():
    def fn(x):
        matrix = jnp.eye(2) * jnp.interp(x[0], x, x) + jax.nn.relu(jnp.sort(x))
        noise = jax.random.gamma(jax.random.key(0), x)
        return jax.checkpoint(jnp.sin)(jnp.linalg.solve(matrix, noise)).at[0].add(x.cumsum()[1])

    assert tracing.trace(fn, X).opaque == []


@given(st.lists(st.sampled_from("+-*"), min_size=4, max_size=4), st.integers(0, 3))
def test_two_programs_have_one_digest_only_if_they_are_the_same(operators, swapped):
    def digest(signs, unused=""):
        terms = "(((x {} 2) {} x[::-1]) {} 3) {} jnp.sin(x)".format(*signs)
        return tracing.trace(eval(f"lambda x: ({unused}{terms},)[-1]"), X).digest

    other = [*operators[:swapped], "/", *operators[swapped + 1 :]]
    assert digest(operators) == digest(operators, "jnp.exp(x), ") != digest(other)


def test_a_users_modules_are_followed_however_they_are_imported(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def digests(source):
        (tmp_path / "my_helpers.py").write_text(source)
        sys.modules.pop("my_helpers", None)
        names = {}
        exec("import my_helpers\ndef early(x): return my_helpers.scale(x)", names)
        exec("def late(x):\n    import my_helpers\n    return my_helpers.scale(x)", names)
        return [ObjectDigests({"fn": names[name]}).digests for name in ("early", "late")]

    source = "import functools\nK = {'a': 2}\n@functools.cache\ndef scale(x): max(x, key=K['a'])"
    first = digests(source)
    assert digests("# A comment.\n" + source) == first and None not in first[0].values()
    for edited in (source.replace("2", "3"), source.replace("key=", "default=")):
        assert all(a != b for a, b in zip(digests(edited), first, strict=True))
    sys.modules.pop("my_helpers")


def test_a_subclass_can_give_a_field_a_new_default_with_or_without_an_annotation():
    class Mine(mmo.CoMMEA):
        epsilon = 0.25
        pop_size: int = 12

    assert (Mine().epsilon, Mine().pop_size) == (0.25, 12) and 12 not in jax.tree.leaves(Mine())
    assert pickle.loads(cloudpickle.dumps(Mine(eta_c=3))).eta_c == 3  # As for a cluster.


def test_an_edit_to_a_module_beside_a_users_file_counts_in_the_same_process(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import jaxmmo as mmo, my_settings\nalgorithm = mmo.MOEAD(eta_c=my_settings.ETA)"
    )
    for eta in (5, 50):
        (tmp_path / "my_settings.py").write_text(f"ETA = {eta}")
        assert user_code.algorithm("mine.py", tmp_path).eta_c == eta
    del sys.modules["my_settings"]
