"""Finds a problem or an algorithm by its built-in name, or in a user's file as `model.py:name`."""

import importlib.util
import sys
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxmmo import algorithms, problems
from jaxmmo.algorithms import Algorithm
from jaxmmo.base import checks, files
from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem

USER_FOLDERS: set[str] = set()
"""The folders from which users' files have been loaded. A cluster's workers add them to
their path."""
_imported_sources: dict[Path, bytes] = {}
"""The source of each module beside those files, as it was when it was imported."""


def describe_with_location(error: BaseException) -> str:
    """Describes an exception, with the last line of the user's own code that it passed through."""
    package_folder = str(Path(__file__).parents[1])
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((package_folder, "<", sys.prefix, sys.base_prefix))
    ]
    location = f" at {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""
    return f"{type(error).__name__}{location}: {error}"


def _modules_in(folder: Path) -> dict[str, Path]:
    """The loaded modules that were imported from this folder, with their files."""
    modules = {}
    for name, module in list(sys.modules.items()):
        top_level, source = name.partition(".")[0], getattr(module, "__dict__", {}).get("__file__")
        if isinstance(source, str) and source.endswith(".py") and top_level != "jaxmmo":
            file = Path(source)
            if module.__name__ == name and (
                file == folder / f"{top_level}.py" or file.is_relative_to(folder / top_level)
            ):
                modules[name] = file
    return modules


def _send_by_value(model: types.ModuleType, folder: Path) -> None:
    """Makes cloudpickle send the code of the user's module, and of the modules beside it.

    A cluster's workers do not have these files, so they could not import them by name.
    """
    import cloudpickle

    for module in (model, *map(sys.modules.get, _modules_in(folder))):
        cloudpickle.register_pickle_by_value(module)


def _forget_edited_modules(folder: Path) -> None:
    """Unloads the modules of this folder if any of them has been edited since it was imported.

    A user's file is executed at each use, and will then import them again. All are unloaded, since
    one may hold values from another.
    """
    modules = _modules_in(folder)
    sources = {name: file.read_bytes() for name, file in modules.items() if file.exists()}
    if any(_imported_sources.get(modules[name], text) != text for name, text in sources.items()):
        for name, file in modules.items():
            del sys.modules[name]
            _imported_sources.pop(file, None)


def _load_from_file(spec: str, base: Path, default_name: str) -> Any:
    """Executes the file in `file.py:name`, and returns its object of that name."""
    file, _, name = spec.rpartition(".py")
    path, name = (
        (base / files.user_path(f"{file}.py")).resolve(),
        name.removeprefix(":") or default_name,
    )
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    module_spec = importlib.util.spec_from_file_location(f"_user_{path.stem}", path)
    assert module_spec is not None and module_spec.loader is not None
    module = sys.modules[module_spec.name] = importlib.util.module_from_spec(module_spec)
    if str(path.parent) not in sys.path:  # As `python model.py` would, for the file's own imports.
        sys.path.append(str(path.parent))
    _forget_edited_modules(path.parent)
    try:
        module_spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(f"{path.name} failed to load. {describe_with_location(error)}") from error
    USER_FOLDERS.add(str(path.parent))
    for source in _modules_in(path.parent).values():
        if source not in _imported_sources and source.exists():
            _imported_sources[source] = source.read_bytes()
    _send_by_value(module, path.parent)
    checks.keywords(f"name in {path.name}", [name], [n for n in vars(module) if n[0] != "_"])
    return getattr(module, name)


def _resolve(
    kind: type[Any],
    get_built_in: Callable[..., Any],
    spec: object,
    base: Path,
    parameters: dict[str, Any],
) -> Any:
    """Turns `spec` into an instance of `kind`. A class or function is called with the
    parameters."""
    noun = kind.__name__.lower()
    if isinstance(spec, str) and not (spec.endswith(".py") or ".py:" in spec):
        return get_built_in(spec, **parameters)
    value: Any = _load_from_file(spec, base, noun) if isinstance(spec, str) else spec
    if callable(value):
        try:
            value, parameters = value(**parameters), {}
        except TypeError as error:
            raise InputError(f"{spec} must be a {kind.__name__}, or build one: {error}") from error
    if not isinstance(value, kind):
        raise InputError(
            f"{spec!r} is not a {noun}: give a name, file.py:name or a {kind.__name__}"
        )
    if parameters and kind is Problem:
        checks.keywords(f"parameter of {value.name}", parameters, ["name", "data"])
    return value.replace(**parameters) if parameters else value


def problem(spec: object, base: Path = Path(), /, **parameters: Any) -> Problem:
    """The problem for a built-in name, `file.py:name`, a `Problem`, or a function that builds one.

    A file's path is relative to `base`. With `file.py` alone, the name is `problem`.
    """
    return _resolve(Problem, problems.get, spec, base, parameters)


def algorithm(spec: object, base: Path = Path(), /, **parameters: Any) -> Algorithm:
    """The algorithm for a built-in name, `file.py:name`, an `Algorithm`, or a class of one.

    A file's path is relative to `base`. With `file.py` alone, the name is `algorithm`.
    """
    return _resolve(Algorithm, algorithms.get, spec, base, parameters)
