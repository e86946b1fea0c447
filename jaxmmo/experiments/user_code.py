"""Problems and algorithms by name, or from a user's file as `model.py:name`."""

import importlib.util
import sys
import traceback
import types
from pathlib import Path
from typing import Any

from jaxmmo import algorithms, problems
from jaxmmo.algorithms import Algorithm
from jaxmmo.base import checks, files
from jaxmmo.base.errors import InputError
from jaxmmo.problems import Problem

FOLDERS: set[str] = set()
"""Where users' files were loaded from."""
_imported: dict[Path, bytes] = {}
"""The source of each module beside those files, as it was when it was imported."""


def where_it_failed(error: BaseException) -> str:
    """The exception, with the last line of the user's own code that it passed through."""
    ours = str(Path(__file__).parents[1])
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((ours, "<", sys.prefix, sys.base_prefix))
    ]
    place = f" at {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""
    return f"{type(error).__name__}{place}: {error}"


def _modules_in(folder: Path) -> dict[str, Path]:
    """The loaded modules that were imported from this folder, with their files."""
    found = {}
    for name, module in list(sys.modules.items()):
        top, source = name.partition(".")[0], getattr(module, "__dict__", {}).get("__file__")
        if isinstance(source, str) and source.endswith(".py") and top != "jaxmmo":
            file = Path(source)
            if module.__name__ == name and (
                file == folder / f"{top}.py" or file.is_relative_to(folder / top)
            ):
                found[name] = file
    return found


def _send_by_value(model: types.ModuleType, folder: Path) -> None:
    """A cluster's workers do not have the file, or those beside it that it has imported."""
    import cloudpickle

    for module in (model, *map(sys.modules.get, _modules_in(folder))):
        cloudpickle.register_pickle_by_value(module)


def _forget_edited_modules(folder: Path) -> None:
    """A user's file is read again at each use. If a module beside it has been edited since it was
    imported, they are all imported again too, since one may hold values from another."""
    modules = _modules_in(folder)
    sources = {name: file.read_bytes() for name, file in modules.items() if file.exists()}
    if any(_imported.get(modules[name], text) != text for name, text in sources.items()):
        for name, file in modules.items():
            del sys.modules[name]
            _imported.pop(file, None)


def _attribute(spec: str, base: Path, usual: str) -> Any:
    file, _, name = spec.rpartition(".py")
    path, name = (base / files.user_path(f"{file}.py")).resolve(), name.removeprefix(":") or usual
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    found = importlib.util.spec_from_file_location(f"_user_{path.stem}", path)
    assert found is not None and found.loader is not None
    module = sys.modules[found.name] = importlib.util.module_from_spec(found)
    if str(path.parent) not in sys.path:  # As `python model.py` would, for the file's own imports.
        sys.path.append(str(path.parent))
    _forget_edited_modules(path.parent)
    try:
        found.loader.exec_module(module)
    except Exception as error:
        raise InputError(f"{path.name} failed to load. {where_it_failed(error)}") from error
    FOLDERS.add(str(path.parent))
    for source in _modules_in(path.parent).values():
        if source not in _imported and source.exists():
            _imported[source] = source.read_bytes()
    _send_by_value(module, path.parent)
    checks.keywords(f"name in {path.name}", [name], [n for n in vars(module) if n[0] != "_"])
    return getattr(module, name)


def _find(kind: Any, get: Any, spec: Any, base: Path, parameters: dict[str, Any]) -> Any:
    what = kind.__name__.lower()
    if isinstance(spec, str) and not (spec.endswith(".py") or ".py:" in spec):
        return get(spec, **parameters)
    found = _attribute(spec, base, what) if isinstance(spec, str) else spec
    if callable(found):
        try:
            found, parameters = found(**parameters), {}
        except TypeError as error:
            raise InputError(f"{spec} must be a {kind.__name__}, or build one: {error}") from error
    if not isinstance(found, kind):
        raise InputError(
            f"{spec!r} is not a {what}: give a name, file.py:name or a {kind.__name__}"
        )
    if parameters and kind is Problem:
        checks.keywords(f"parameter of {found.name}", parameters, ["name", "data"])
    return found.replace(**parameters) if parameters else found


def problem(spec: Any, base: Path = Path(), /, **parameters: Any) -> Problem:
    return _find(Problem, problems.get, spec, base, parameters)


def algorithm(spec: Any, base: Path = Path(), /, **parameters: Any) -> Algorithm:
    return _find(Algorithm, algorithms.get, spec, base, parameters)
