"""The digests of a Python function cover the user's modules that it imports."""

import sys

import jaxmmo as mmo
from jaxmmo.base.object_digests import ObjectDigests
from jaxmmo.problems import traced_function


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


def test_a_problem_that_a_black_box_calls_counts_by_its_definition():
    def digests(problem):
        return ObjectDigests({"fn": lambda x: problem.evaluate(x)}).digests

    def scaled(factor):
        traced_function._snapshots.entries.clear()  # As in a new process.
        return mmo.Problem(lambda x: factor * x, [0, 0], [1, 1])

    assert digests(scaled(2.0)) == digests(scaled(2.0)) != digests(scaled(3.0))
    built_in = [digests(mmo.problems.get("ZDT1", n_var=n)) for n in (5, 5, 6)]
    assert built_in[0] == built_in[1] != built_in[2] and len(built_in[0]) < 15
