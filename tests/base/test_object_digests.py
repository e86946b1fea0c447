"""The digests of a Python function cover the user's modules that it imports."""

import sys

from jaxmmo.base.object_digests import ObjectDigests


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
