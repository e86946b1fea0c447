"""Grouping solutions into modes: samples of known Pareto sets, made-up results, and a few runs."""

import dataclasses
import itertools

import numpy as np
import pytest

import jaxmmo as mmo
from jaxmmo.results.modes import find_modes
from tests.helpers import made_up

CASES = [
    ("SYM-PART", 9, 0),
    ("SYM-PART-rotated", 9, 0),
    ("multi-polygon", 4, 0),
    ("Omni-test", 27, 0),
    ("MMF11", 2, 1),
    ("ZDT1", 1, 0),
]
"""A problem, its number of Pareto subsets, and how many of those are local."""


@pytest.mark.parametrize(("name", "count", "local"), CASES)
@pytest.mark.parametrize("sampling", ["even", "random", "noisy"])
def test_a_dense_sample_of_a_pareto_set_has_one_mode_for_each_subset(name, count, local, sampling):
    """The counts of modes and of local modes are right, and every point is in a mode."""
    problem, rng = mmo.problems.get(name), np.random.default_rng(0)
    x = (
        problem.pareto_set(400)
        if sampling == "even"
        else rng.permutation(problem.pareto_set())[:500]
    )
    if sampling == "noisy":
        x = np.clip(
            x + rng.normal(0, 0.001, x.shape) * np.ptp(x, axis=0), problem.lower, problem.upper
        )
    found = find_modes(x, np.asarray(problem.evaluate(x)), problem)
    assert (len(found), sum(mode.local for mode in found)) == (count, local)
    assert sum(mode.size for mode in found) == len(x)


def counts(result):
    modes = result.modes()
    return len(modes), sum(mode.local for mode in modes)


def lines(heights, lifts=0, n=50):
    """The designs and objectives of parallel subsets, each lifted above the front by its lift."""
    t, line = np.tile(np.linspace(0, 1, n), len(heights)), np.repeat(range(len(heights)), n)
    lift = (np.zeros(len(heights)) + lifts)[line]
    return np.c_[t, np.array(heights)[line]], np.c_[t + lift, 1 - t + lift]


def with_features(result, fn, space=None):
    box = {"space": space} if space else {"lower": result.problem.lower, "upper": 1}
    problem = mmo.Problem.black_box(None, n_obj=result.problem.n_obj, features=fn, **box)
    designs = map(problem.design, result.x) if problem.space else result.x
    return dataclasses.replace(result, problem=problem, features=np.array(list(map(fn, designs))))


@pytest.mark.thorough
def test_the_dominated_bands_of_a_run_are_local_modes():
    """With a large epsilon, CoMMEA keeps MMF11's two subsets and the two plateaus beside them."""
    for run in mmo.minimize("MMF11", mmo.CoMMEA(epsilon=0.6), evaluations=10_000, seeds=3):
        bands = sorted((round(4 * np.median(mode.x[:, 1])), mode.local) for mode in run.modes())
        assert bands == [(1, False), (2, True), (3, True), (4, True)]


def test_scattered_designs_are_one_unsure_mode_and_say_so():
    rng = np.random.default_rng(0)
    f = np.abs(rng.normal(size=(2000, 6)))
    result = made_up.result(rng.random((2000, 40)), f / np.linalg.norm(f, axis=1, keepdims=True))
    assert [(mode.size, mode.sure) for mode in result.modes()] == [(2000, False)]
    _, line, objectives = repr(result).splitlines()
    assert objectives.startswith("  f1 = ")
    assert "no structure" in line


def test_a_small_mode_is_found_in_an_answer_that_is_too_large_to_compare_in_pairs():
    x, f = lines([0.1, 0.2], n=2000)
    x, f = np.r_[x * [0.2, 1], [[0.9, 0.9]]], np.r_[f, [[0.5, 0.5]]]
    assert [mode.size for mode in made_up.result(x, f).modes()] == [2000, 2000, 1]


def test_a_hole_in_a_subset_splits_nothing_but_a_narrower_gap_between_two_does():
    x, f = lines([0.4, 0.6])
    is_kept = (np.abs(x[:, 0] - 0.5) > 0.15) | (x[:, 1] > 0.5)
    assert [mode.size for mode in made_up.result(x[is_kept], f[is_kept]).modes()] == [36, 50]


@pytest.mark.parametrize(("n", "count"), [(11, 2), (41, 3)])
def test_labels_split_a_subset_at_an_untested_hole_only_if_it_is_many_spacings_wide(n, count):
    """Its neighbour is nearer than its other part, so no hill was sought between the parts."""
    x, f = lines([0.3, 0.5], n=n)
    kept = (x[:, 1] == 0.5) | (abs(x[:, 0] - 0.45) > 0.14)
    labels = np.where(x[:, 1] == 0.5, 2, x[:, 0] > 0.5)
    assert len(made_up.result(x[kept], f[kept], labels[kept]).modes()) == count


def test_parallel_surfaces_are_two_modes_although_their_gap_is_near_their_spacing():
    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 1, 8)] * 2))
    x = np.concatenate([np.c_[u, v, 0.3 * (u + v) + height] for height in (0, 0.22)])
    f = np.tile(np.c_[u, v, 2 - u - v], (2, 1))
    assert [mode.size for mode in made_up.result(x, f).modes()] == [64, 64]


def test_a_few_solutions_that_span_the_front_are_a_mode():
    x, f = lines([0.3, 0.6], n=100)
    rows = np.r_[:100, 100:200:10]
    assert [mode.size for mode in made_up.result(x[rows], f[rows]).modes()] == [10, 100]


def test_a_break_in_the_front_parts_the_local_subsets_behind_it_too():
    problem = mmo.problems.get("MMF12")
    x = problem.pareto_set(400)
    x[:, 1] += np.random.default_rng(0).normal(0, 0.002, len(x))
    x = x[(x[:, 1] < 0.5) | (x[:, 0] > 0.45)]  # Two of the four local subsets are left.
    modes = find_modes(x, np.asarray(problem.evaluate(x)), problem)
    assert [mode.local for mode in modes] == [False] * 4 + [True] * 2


def test_poor_solutions_on_the_rim_of_the_front_neither_join_modes_nor_make_one():
    x, f = lines([0.3, 0.6])
    heights = np.r_[np.linspace(0.32, 0.58, 14), np.linspace(0.9, 1, 12)]
    rim_f = np.c_[0 * heights, 1.5 + 0 * heights]
    assert counts(made_up.result(np.r_[x, np.c_[0 * heights, heights]], np.r_[f, rim_f])) == (2, 0)


def test_a_mode_with_a_non_dominated_part_is_not_local():
    x, f = lines([0.2, 0.8], [0, 0.1])
    assert counts(made_up.result(x, f)) == (2, 1)
    f[50:, 0] += np.minimum(
        x[50:, 0] - 0.25, 0
    )  # The first tenth now has the best first objective.
    assert counts(made_up.result(x, f)) == (2, 0)


def test_a_mode_behind_fronts_that_cross_is_local():
    # Each of three straight fronts is the best in one part, and far behind the others elsewhere.
    ends = [((0, 0.5), (1, 0.45)), ((0.15, 0.2), (1, 0.15)), ((0.3, 1), (0.35, 0))]
    fronts = [np.linspace(start, end, 50) for start, end in ends]
    x, _ = lines([0, 0.3, 0.6, 0.9])
    modes = made_up.result(x, np.concatenate([*fronts, fronts[1] + 0.1])).modes()
    assert [mode.local for mode in modes] == [False, False, False, True]
    assert (modes[3].x[:, 1] == 0.9).all()


def test_a_solution_that_leads_only_through_a_gap_in_the_sample_is_no_non_dominated_part():
    t = np.cumsum(np.tile([0.01, 0.01, 0.01, 0.06, 0.06], 7))
    behind = np.append(t, t[13] + 0.03)  # The last is in the middle of a wide gap.
    x = np.r_[np.c_[t, 0 * t], np.c_[behind, 0 * behind + 1]] / 1.1
    f = np.r_[np.c_[t, 1 - t], np.c_[behind, 1 - behind] + 0.01]
    assert counts(made_up.result(x, f)) == (2, 1)


@pytest.mark.parametrize(("displacement", "local"), [(0.03, 0), (0, 1)])
def test_a_copy_of_a_global_mode_that_lags_is_not_local(displacement, local):
    """Three variables can be exchanged. An exact copy that is worse shows that they cannot."""
    t = np.linspace(0, 1, 30)[:, None]
    curve = [0.1, 0.5, 0.8] + t * [0.1, 0.05, 0.1]
    x = np.concatenate([curve[:, order] for order in itertools.permutations(range(3))])
    f = np.tile(np.c_[t, 1 - t], (6, 1))
    x[:30] += displacement
    f[:30] += 0.05
    result = made_up.result(x, f)
    assert counts(result) == (6, local)
    assert sum(not mode.sure for mode in result.modes()) == 1 - local


@pytest.mark.parametrize(("power", "count"), [(2, 2), (1, 1)])
def test_mirror_branches_are_two_modes_but_subsets_that_meet_at_a_corner_are_one(power, count):
    x = np.linspace(0, 1, 151)[:, None]
    t = np.abs(2 * x - 1) ** power
    assert counts(made_up.result(x, np.c_[t, 1 - t], np.zeros(151, int))) == (count, 0)


def test_a_mode_across_the_seam_of_an_angle_is_one_whatever_its_labels():
    t = np.tile(np.linspace(0, 1, 41), 2)
    angle = (np.repeat([-20, 160], 41) + 40 * t) % 360
    space = {"angle": mmo.Real(0, 360, periodic=True)}
    result = made_up.result(angle[:, None], np.c_[t, 1 - t], angle // 120, space=space)
    modes = {mode.ranges["angle"]: mode.representative.x[0] for mode in result.modes()}
    assert modes == {(340, 20): 0, (160, 200): 180}
    assert len(result.choose().alternatives) == 1 and "angle = 340 to 20" in repr(result)


def test_minima_at_one_position_are_one_mode_whatever_their_labels():
    space = {"angle": mmo.Real(0, 360, periodic=True)}
    result = made_up.result([[0.01], [359.99], [90]], np.zeros((3, 1)), [0, 1, 2], space=space)
    assert sorted(mode.size for mode in result.modes()) == [1, 2]
    result = made_up.result([[0.2], [0.801], [0.4]], np.zeros((3, 1)), [0, 1, 2])
    mirrored = with_features(result, lambda x: np.abs(x - 0.5))
    assert counts(result) == (3, 0) and counts(mirrored) == (2, 0)
    assert [other.x[0] for other in mirrored.alternatives(0)] in ([0.4, 0.2], [0.2, 0.4])


def test_only_features_decide_if_there_are_any():
    """They merge mirror images and unordered choices, and part what the variables do not."""
    x, f = lines([0.2, 0.8])
    result = made_up.result(x, f, np.repeat([0, 1], 50))
    mirrored = with_features(result, lambda x: np.abs(x - [0, 0.5]))
    assert counts(mirrored) == (1, 0) and not mirrored.choose().alternatives
    assert counts(with_features(result, lambda x: [x[0] > 0.5, x[1] > 0.5])) == (4, 0)
    space = {"t": mmo.Real(0, 1), "kind": mmo.Choice(["a", "b"])}
    result = made_up.result(x.round() * [0, 1] + x * [1, 0], f, space=space)
    assert counts(result) == (2, 0)
    assert counts(with_features(result, lambda design: [design["t"]], space)) == (1, 0)


@pytest.mark.parametrize("n_var", [2, 5])
@pytest.mark.parametrize("seed", range(3))
def test_noise_neither_splits_a_mode_nor_makes_one_local(n_var, seed):
    """The designs lie in thick tubes with a few strays, and the labels have spurious hills."""
    rng = np.random.default_rng(seed)
    x, f = lines([0.2, 0.5, 0.8], n=40)
    x = np.c_[0.4 + 0.2 * x[:, 0], x[:, 1], np.full((120, n_var - 2), 0.5)]
    x[:, 1:] += (
        rng.normal(0, 0.015, (120, n_var - 1)) * np.where(np.arange(120) % 30, 1, 4)[:, None]
    )
    result = made_up.result(x, f + rng.normal(0, 0.02, f.shape), np.arange(120) // 8)
    assert counts(with_noise(result, 0.02)) == (3, 0)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    ("subsets", "heights"),
    [([0.3, 0.6], np.linspace(0.31, 0.59, 29)), ([0.1, 0.9], np.linspace(0.48, 0.52, 10))],
)
def test_noise_does_not_let_poor_solutions_on_the_rim_join_or_make_modes(subsets, heights, seed):
    x, f = lines(subsets)
    x, f = np.r_[x, np.c_[0 * heights, heights]], np.r_[f, np.c_[0 * heights, 1.5 + 0 * heights]]
    result = made_up.result(x, f + np.random.default_rng(seed).normal(0, 0.01, f.shape))
    assert counts(with_noise(result, 0.01)) == (2, 0)


def with_noise(result, standard_error):
    errors = np.zeros(result.f.shape) + standard_error
    return dataclasses.replace(result, standard_error=errors, samples=np.full(len(result.f), 9))


def test_a_noisy_mode_is_local_only_by_more_than_the_error():
    result = made_up.result(*lines([0.2, 0.8], [0, 0.05]))
    assert counts(with_noise(result, 0.002)) == (2, 1)
    assert counts(with_noise(result, 0.02)) == (2, 0)
    assert "means of noisy samples; their typical standard error is 0.02, 0.02" in repr(
        with_noise(result, 0.02)
    )
    assert "too few samples" in repr(with_noise(result, np.nan))


def test_designs_that_each_have_their_own_choices_are_not_a_mode_each():
    x = np.array(list(itertools.product(range(4), repeat=2)))
    space = {name: mmo.Choice(list("abcd")) for name in "uv"}
    t = np.linspace(0, 1, 16)
    assert "no structure" in repr(made_up.result(x, np.c_[t, 1 - t], space=space))
    assert counts(made_up.result(x[:4], np.c_[t, 1 - t][:4], space=space)) == (4, 0)


@pytest.mark.parametrize("n_obj", [1, 2, 3])
@pytest.mark.parametrize("n", [1, 2, 3, 30])
@pytest.mark.parametrize("flaw", ["none", "same x", "same f", "NaN"])
def test_every_solution_of_a_degenerate_answer_is_in_one_mode(n_obj, n, flaw):
    rng = np.random.default_rng(n)
    x, f = rng.random((n, 2)) * (flaw != "same x"), rng.random((n, n_obj)) * (flaw != "same f")
    f[::2] *= np.nan if flaw == "NaN" else 1
    for subsets in (None, np.arange(n)):
        modes = made_up.result(x, f, subsets).modes()
        assert sorted(np.concatenate([mode.rows for mode in modes])) == list(range(n))
