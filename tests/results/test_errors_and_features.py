"""Standard errors and features reach tables and files, and damaged ones are refused."""

import json

import numpy as np
import pandas
import pytest

import jaxmmo as mmo
from jaxmmo.base import files
from jaxmmo.cli import run_output
from jaxmmo.runner.known import known_points
from tests.helpers import sampled


def noisy_result(n_features=2, names=("a", "b"), **labels):
    space = {names[0]: mmo.Real(0, 1), names[1]: [mmo.Permutation(2)]}
    problem = sampled.black_box(
        space, noisy=True, features=lambda d: d[names[0]] * np.arange(1, n_features + 1), **labels
    )
    return sampled.with_errors(sampled.result(problem), [0.25, np.nan])


@pytest.mark.parametrize(("n_features", "shown"), [(2, ["feature1", "feature2"]), (300, [])])
def test_a_table_has_the_errors_and_a_few_features_and_is_read_back(n_features, shown, tmp_path):
    result = noisy_result(n_features, objectives=["=cost", "mass"])
    table = result.to_pandas()
    assert list(table.columns[6:]) == ["=cost", "mass", "=cost_se", "mass_se", "samples", *shown]
    assert (table["=cost_se"] == 0.25).all() and table.mass_se.isna().all()
    np.testing.assert_array_equal(table[shown], result.features[:, : len(shown)])
    result.to_csv(tmp_path / "r.csv")
    assert "'=cost_se" in pandas.read_csv(tmp_path / "r.csv")
    known = known_points.read(tmp_path / "r.csv", result.problem)
    np.testing.assert_array_equal(known.outputs.f, result.f)
    assert not known.outputs.extras
    result.save(tmp_path / "r.npz")
    loaded = mmo.load(tmp_path / "r.npz")
    pandas.testing.assert_frame_equal(loaded.to_pandas(), table)
    np.testing.assert_array_equal(loaded._positions(), result._positions())


def test_the_new_columns_give_way_to_the_users_names():
    result = noisy_result(names=("samples", "z"), objectives=["feature1", "feature1_se"])
    table = result.to_pandas()
    added = "feature1_se_", "feature1_se_se", "samples_", "feature1_", "feature2"
    assert tuple(table.columns[-5:]) == added and (table.samples_ == 4).all()
    known = known_points.read(table, result.problem)
    np.testing.assert_array_equal(known.x, result.x)
    assert not known.outputs.extras


@pytest.mark.parametrize(
    ("part", "value"),
    [
        ("standard_error", None),
        ("standard_error", np.zeros((5, 3))),
        ("standard_error", -np.ones((5, 2))),
        ("samples", None),
        ("samples", np.array(list("abcde"))),
        ("features", None),
        ("features", np.zeros(5)),
        ("features", np.zeros((5, 3))),
        ("feature_scale/lowest", None),
        ("feature_scale/span", np.array(0.0)),
        ("nesting", ["list", [0]]),
        ("nesting", ["set", []]),
        ("nesting", ["fields", [["no name", 0], ["b", 0]]]),
        ("nesting", "text"),
        ("space", [["a", "Permutation", {"size": -1}]]),
        ("space", [["a", "Real", {"lower": 0, "upper": 1}], ["b.0", "Permutation", {"size": 3}]]),
    ],
)
def test_a_file_with_a_damaged_part_is_refused(part, value, tmp_path):
    noisy_result().save(path := tmp_path / "r.npz")
    header, arrays = files.read_arrays(path, "result")
    damaged = arrays if part in arrays else header["settings"]["problem"]
    damaged[part] = value
    files.write_arrays(path, "result", header, {k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(mmo.InputError, match="r.npz is damaged: it lacks"):
        mmo.load(path)


def test_the_json_summary_has_the_errors_and_features_of_each_mode(capsys):
    result = noisy_result()
    run_output.print_summary(result, as_json=True)
    modes = json.loads(capsys.readouterr().out)["modes"]
    assert len(modes) == len(result.modes())
    for mode in modes:
        assert (mode["standard_error"], mode["samples"]) == ([0.25, None], 4)
        assert mode["features"] == [mode["x"][0], 2 * mode["x"][0]]
