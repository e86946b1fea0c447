"""MkDocs hooks for the pages that live outside docs/: README, notebooks, tables and docstrings."""

import base64
import json
import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

import jaxmmo as mmo

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
RETURNED = (
    "results.modes.Mode",
    "results.choosing.Pick",
    "experiments.report.Report",
    "experiments.tuning.result.Tuning",
    "experiments.tuning.validation.Verdict",
)
BASE_CLASSES = "algorithms.core.hooks.Hooks", "algorithms.core.decomposition.Decomposition"
"""Public classes inherit methods and arguments from these."""


def on_config(config):
    sections = {
        name: v for entry in config.nav if isinstance(entry, dict) for name, v in entry.items()
    }
    pages = sorted((ROOT / "docs/algorithms").glob("[a-z]*.md"))
    sections["Algorithms"] += [f"algorithms/{page.name}" for page in pages]
    sections["Notebooks"] += [f"notebooks/{path.stem}.md" for path in NOTEBOOKS]


def notebook(path):
    """Its Markdown, and its pictures by name."""
    parts, pictures = [], {}
    for cell in json.loads(path.read_bytes())["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", ()):
            data = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in data:
                name = f"{path.stem}-{len(pictures)}.png"
                pictures[name] = base64.b64decode("".join(data["image/png"]))
                parts.append(f"![The figure that this code draws]({name})")
            else:
                parts.append(f"```text\n{''.join(data['text/plain']).rstrip()}\n```")
    return "\n\n".join(parts), pictures


def reference():
    def home(thing):
        return f"{thing.__module__}.{thing.__qualname__}"

    lines = [
        "# API reference",
        "Made from the docstrings. Only [the public names](api.md) are stable.",
    ]
    parts = mmo.operators, mmo.archives, mmo.emitters
    for module in (mmo, mmo.problems, mmo.algorithms, mmo.metrics, mmo.plot, *parts):
        things = [getattr(module, name) for name in module.__all__]
        lines.append(f"## `{module.__name__}`")
        found = [home(thing) for thing in things if callable(thing)]
        found += [f"jaxmmo.{name}" for name in RETURNED if module is mmo]
        found += [f"jaxmmo.{name}" for name in BASE_CLASSES if module is mmo.algorithms]
        entries = [f"::: {name}\n    options: {{ heading_level: 3 }}" for name in found]
        lines += [entry for entry in entries if entry not in lines]
    return "\n\n".join(lines)


def on_files(files, config):
    made = {"index.md": (ROOT / "README.md").read_bytes(), "reference.md": reference()}
    made["CONTRIBUTING.md"] = (ROOT / "CONTRIBUTING.md").read_bytes()
    for path in (ROOT / "benchmarks/results").iterdir():
        made[f"benchmarks/results/{path.name}"] = path.read_bytes()
    gallery = ["# Notebooks"]
    for path in NOTEBOOKS:
        text, pictures = notebook(path)
        made[f"notebooks/{path.name}"] = path.read_bytes()
        made[f"notebooks/{path.stem}.md"] = f"{text}\n\n[Download this notebook]({path.name})"
        made |= {f"notebooks/{name}": picture for name, picture in pictures.items()}
        title, link = text.splitlines()[0].removeprefix("# "), f"{path.stem}.md"
        gallery += [f"## [{title}]({link})", f"[![{title}]({list(pictures)[-1]})]({link})"]
    made["notebooks/index.md"] = "\n\n".join(gallery)
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown, page, config, files):
    """Links are written for the repository, and are moved to where the site has their targets."""
    own = page.file.src_uri
    if own.startswith(("notebooks/", "benchmarks/")):
        return markdown
    folder = "" if own in ("index.md", "CONTRIBUTING.md") else posixpath.dirname(f"docs/{own}")

    def moved(link):
        target = posixpath.normpath(posixpath.join(folder, link[1])).removeprefix("docs/")
        target = {"README.md": "index.md", "notebooks": "notebooks/index.md"}.get(target, target)
        target = target.replace(".ipynb", ".md")
        return "](" + posixpath.relpath(target, posixpath.dirname(own) or ".")

    return re.sub(r"\]\((?!http)([^)#]+)", moved, markdown)
