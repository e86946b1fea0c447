"""Loading a user's file again also reloads the modules that it imports from its folder."""

import sys

from jaxmmo.experiments import user_code


def test_an_edit_to_a_module_beside_a_users_file_counts_in_the_same_process(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import jaxmmo as mmo, my_settings\nalgorithm = mmo.MOEAD(eta_c=my_settings.ETA)"
    )
    for eta in (5, 50):
        (tmp_path / "my_settings.py").write_text(f"ETA = {eta}")
        assert user_code.algorithm("mine.py", tmp_path).eta_c == eta
    del sys.modules["my_settings"]
