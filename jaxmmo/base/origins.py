"""Tells the user's own code from installed code, by the file that defines it.

Users edit their own code between runs, so `object_digests.py` looks inside it. Installed code is
identified only by its name. That means the standard library, installed packages and jaxmmo itself.
"""

import os
import sys
import sysconfig
import types
from pathlib import Path

_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), str(Path(__file__).parents[1]) + os.sep)
"""The standard library, and jaxmmo, which may be a checkout outside `site-packages`."""


def is_installed(file: str) -> bool:
    """Whether a source file belongs to the standard library, an installed package or jaxmmo."""
    return file.startswith((*_LIBRARY_FOLDERS, "<frozen")) or "-packages" + os.sep in file


def is_user_defined(value: object) -> bool:
    """Whether a value is a function, a class or a module that is not installed."""
    if isinstance(value, types.FunctionType):
        return not is_installed(value.__code__.co_filename)
    if isinstance(value, type):
        module = sys.modules.get(value.__module__)
        return module is None or is_user_defined(module)
    if not isinstance(value, types.ModuleType) or value.__name__ in sys.builtin_module_names:
        return False
    return not is_installed(str(vars(value).get("__file__") or vars(value).get("__path__")))
