"""The layers, the cost of importing, and the examples in the README, docs and notebooks."""

import ast
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest

import jaxmmo as mmo
from tests.helpers.paths import ROOT

pytestmark = pytest.mark.usefixtures("quick_compiler")
LAYERS = (
    "base",
    "kernels",
    "operators",
    "problems",
    "metrics",
    "archives",
    "emitters",
    "algorithms",
    "plot",
    "results",
    "runner",
    "locate",
    "experiments",
    "cli",
)
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_imports_point_down():
    for path in (ROOT / "jaxmmo").glob("*/**/*.py"):
        own = LAYERS.index(path.relative_to(ROOT / "jaxmmo").parts[0])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                    assert parts[0] != "jaxmmo" or LAYERS.index(parts[1]) <= own, f"{path}: {parts}"


def test_importing_is_light_and_changes_nothing():
    script = """
import os, sys, jax
before = dict(jax.config.values), dict(os.environ)
import jaxmmo
assert before == (dict(jax.config.values), dict(os.environ))
assert not jax._src.xla_bridge.backends_are_initialized()
heavy = {"matplotlib", "pandas", "xarray", "scipy", "optax", "moocore", "typer", "distributed"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def example(page):
    slow = [] if page == PAGES[0] else [pytest.mark.thorough]
    return pytest.param(page, id=page.name, marks=slow)


@pytest.mark.filterwarnings("ignore:.* evaluations failed")
@pytest.mark.parametrize("page", [example(page) for page in PAGES if blocks(page, "python")])
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for text in blocks(page, "toml")[:1]:
        Path("study.toml").write_text(text, encoding="utf-8")
    names = {"__name__": "example"}
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), names)
    if page.name == "extending.md":
        check_extending_examples(**names)


def check_extending_examples(result, niched, answers, centres, norms, **_):
    assert result.scores(["igdx"])["igdx"] < 0.5  # Each subset that is missed adds about 1.
    assert niched.scores(["igdx"])["igdx"] < 0.03  # Without its local subset, it is 0.25.
    x2, centres = np.where(answers.mask, answers.x[..., 1], np.nan), np.array(centres)[:, None]
    for side in (-1, 1):
        assert (np.nanmin(np.abs(x2 - side * centres), 1) < 0.02).all()
    assert norms.igd.median("seed").argmin("scalarizing.power") == 2


def test_the_page_on_extending_uses_only_public_names():
    code = "\n".join(blocks(ROOT / "docs" / "extending.md", "python"))
    used = re.findall(r"\bmmo\.(\w+)(?:\.(\w+))?", code)
    assert len(used) > 10 and not re.search(r"from jaxmmo|import jaxmmo\.|\._", code)
    for name, member in used:
        assert name in mmo.__all__ and (not member or member in getattr(mmo, name).__all__)


def test_the_tests_are_laid_out_like_the_package_and_import_no_other_test():
    for path in (ROOT / "tests").rglob("test_*.py"):
        assert (ROOT / "jaxmmo" / path.parent.relative_to(ROOT / "tests")).is_dir()
        assert not re.search(r"^from tests\.(?!helpers)", path.read_text(encoding="utf-8"), re.M)


def test_command_examples_parse_and_links_lead_somewhere():
    import typer

    from jaxmmo.cli import app

    commands, seen = typer.main.get_command(app).commands, 0
    for page in PAGES:
        for line in re.findall(r"^(?:uv run )?jaxmmo (.*)", "".join(blocks(page, "sh")), re.M):
            name, *args = shlex.split(line, comments=True)
            seen += bool(commands[name].make_context(name, args))
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    assert seen > 10


def test_the_docs_name_everything_public():
    api, catalogue = (
        (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "problems.md")
    )
    for module in (mmo, mmo.metrics, mmo.operators, mmo.problems, mmo.algorithms, mmo.plot):
        assert [name for name in module.__all__ if not re.search(rf"\b{name}\b", api)] == []
    assert [name for name in mmo.problems.names() if name not in catalogue] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_notebooks_are_stored_small_and_with_their_figures(path):
    code = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert any("image/png" in out.get("data", {}) for cell in code for out in cell.outputs)
    assert path.stat().st_size < 150_000 and "site-packages" not in path.read_text("utf-8")


@pytest.mark.thorough
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_notebooks_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(os.environ, "JAXMMO_QUICK", "1")
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    names = {"__name__": "__main__"}
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "code":
            exec(compile(cell.source, str(path), "exec"), names)
    assert any(hasattr(value, "savefig") for value in names.values())
