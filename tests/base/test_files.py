"""Files are written atomically."""

import pytest

from jaxmmo.base import files


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "f").write_text("old")
    with pytest.raises(OSError, match="full"), files.atomic_write(tmp_path / "f") as partial:
        partial.write_text("ne")
        raise OSError("the disk is full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
