"""Checkpoints and studies notice an edit to the user's code, and ignore a mere rename."""

import functools
import json
import tempfile
import threading
import types
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pymoo.problems.functional import FunctionalProblem

import jaxmmo as mmo
from jaxmmo.algorithms import moead
from jaxmmo.base import object_digests
from jaxmmo.runner.identity import fingerprint

pytestmark = pytest.mark.usefixtures("quick_compiler")
SMALL = mmo.MOEAD(pop_size=8)
BOX = [-2, -2], [2, 2]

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
    """Runs `MODEL` as a module, after making these replacements in its source."""
    source, module = MODEL, types.ModuleType("model")
    for old, new in (changes or {}).items():
        assert old in source
        source = source.replace(old, new)
    exec(compile(source, "model.py", "exec"), vars(module))
    return module


def study(folder, problem, algorithm=SMALL):
    """Runs a study of one cell. Returns its result, the number of new files, and the warnings."""
    before = len(list(folder.rglob("*.npz")))
    with warnings.catch_warnings(record=True, action="always") as messages:
        report = mmo.study(
            folder=folder,
            problems={"P": problem},
            algorithms={"A": algorithm},
            evaluations=40,
            seeds=1,
        )
    assert not report.failures
    added = len(list(folder.rglob("*.npz"))) - before
    return report.result("P", "A"), added, [str(line.message) for line in messages]


def resume(folder, problem, algorithm=SMALL, **options):
    return mmo.minimize(problem, algorithm, evaluations=40, checkpoint=folder, **options)


def changes(old, new):
    """The messages for the changes that a fingerprint finds between two results of `model`."""

    def fingerprint_of(module):
        return fingerprint.Fingerprint(module.in_jax, module.algorithm)

    return [
        change.text
        for change in fingerprint_of(new).changes(
            json.loads(json.dumps(fingerprint_of(old).record()))
        )
    ]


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
    after, added, messages = study(tmp_path, edited.in_jax, edited.algorithm)
    assert messages == ["running again A on P, because the algorithm computes something else"]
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


def test_a_functions_internal_state_does_not_hide_an_edit_to_its_parameters(monkeypatch):
    monkeypatch.setattr(object_digests, "_MAX_OBJECTS", 500)
    config, history, vector, params = types.ModuleType("config"), [], np.ones(3), {"k": 1}
    config.a = config.b = 1

    def helper(x, scale):
        return scale * config.b * params["k"] * vector.prod() * x

    scaled = functools.update_wrapper(functools.partial(helper, scale=1), helper)

    def simulate(x):
        history.append({"x": x, "params": params})
        vector[:2] = x
        return config.a * scaled(x)

    def current_fingerprint():
        return fingerprint.Fingerprint(mmo.Problem.black_box(simulate, *BOX, n_obj=2), SMALL)

    for calls in (1, 300):
        record = (before := current_fingerprint()).record()
        for i in range(calls):
            simulate(np.array([2.0, 3.0]) + calls + i)
        record = before.with_state(record)
        assert not current_fingerprint().changes(record)
        for container, key in (
            (vars(config), "b"),
            (params, "k"),
            (vector, 2),
            (scaled.keywords, "scale"),
        ):
            container[key] += 1
            assert current_fingerprint().changes(record), key
            container[key] -= 1


def test_what_cannot_be_identified_is_never_equal_unless_the_user_names_it(tmp_path):
    engine = (i for i in range(9))  # Pickle cannot take a generator apart.

    def simulate(x):
        return x[0], -x[0] * bool(engine)

    unnamed = mmo.Problem.black_box(simulate, *BOX, n_obj=2)
    assert study(tmp_path, unnamed)[1] == 1
    _, added, messages = study(tmp_path, unnamed)
    assert added == 1 and "'engine' cannot be identified" in messages[0]
    assert [study(tmp_path, unnamed.replace(name="v1"))[1] for _ in range(2)] == [1, 0]


def test_two_pymoo_problems_of_one_class_are_told_apart(tmp_path):
    def lifted(c):
        objectives = [lambda x: c + x[0], lambda x: c + 1 - x[0]]
        return mmo.Problem.from_pymoo(FunctionalProblem(2, objectives, xl=0, xu=1))

    resume(tmp_path / "kept", lifted(0)), resume(tmp_path / "kept", lifted(0))
    with pytest.raises(mmo.InputError, match="the problem's code has changed, in 'c'"):
        resume(tmp_path / "kept", lifted(100))
    runs = [study(tmp_path / "study", lifted(c)) for c in (0, 0, 100)]
    assert [added for _, added, _ in runs] == [1, 0, 1] and runs[2][0].f.min() >= 100


def test_options_that_are_objects_are_compared_by_their_contents(tmp_path):
    class Material:
        def __init__(self, cost):
            self.cost = cost

    def problem(*costs):
        space = {"x": mmo.Real(0, 1), "m": mmo.Choice(map(Material, costs))}
        return mmo.Problem.black_box(lambda d: [d["x"], d["m"].cost - d["x"]], space=space, n_obj=2)

    resume(tmp_path, problem(0, 1)), resume(tmp_path, problem(0, 1))
    with pytest.raises(mmo.InputError, match="the options of 'm' are other objects"):
        resume(tmp_path, problem(1, 0))


def test_a_change_to_a_map_a_random_key_a_callback_or_a_metric_is_noticed(tmp_path):
    def differ(one, other):
        return fingerprint.Fingerprint(*other).changes(fingerprint.Fingerprint(*one).record())

    def map_problem(x):
        return mmo.problems.mmdmp({"a": [[0, 0]], "b": [[x, 1]]}, *BOX), SMALL

    def noisy(seed):
        key = jax.random.key(seed)
        return mmo.Problem(lambda x, key: x + jax.random.normal(key, (2,)), *BOX, data=key), SMALL

    def with_callback(c):
        return mmo.Problem(lambda x: jax.pure_callback(lambda v: v + c, x, x), *BOX), SMALL

    def with_metric(c):
        return mmo.problems.get("MMF1"), SMALL, {"mine": lambda run: run.x.max() + c}

    for build in (map_problem, noisy, with_callback, with_metric):
        assert not differ(build(0), build(0)) and differ(build(0), build(1))
    assert resume(tmp_path, *noisy(0)).evaluations == 40


@pytest.mark.thorough
def test_a_patched_class_and_an_edit_to_jaxmmo_run_a_study_again(tmp_path, monkeypatch):
    study(tmp_path, "MMF1")
    with monkeypatch.context() as patch:
        patch.setattr(mmo.MOEAD, "breed", lambda self, key, a, b, context: (a + b) / 2)
        assert study(tmp_path, "MMF1")[1] == 1
    monkeypatch.setattr(fingerprint, "_source_digest", lambda: "a comment was added")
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
    monkeypatch.setattr(
        fingerprint.Fingerprint, "program_digest", lambda *_: "traced by another JAX"
    )
    with pytest.warns(UserWarning, match="JAX has changed, so the algorithm cannot be compared"):
        resume(tmp_path, first.in_jax, first.algorithm)
    with pytest.raises(mmo.InputError, match="problem function was"):
        resume(tmp_path, model({"[1.0, 0.0]": "[0.5, 0.0]"}).in_jax, first.algorithm)
