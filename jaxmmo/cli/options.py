"""The options that several commands share, and the parsing of NAME=VALUE options."""

import tomllib
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from jaxmmo.base.errors import InputError

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
]


def split_names(given: Sequence[str] | None) -> list[str]:
    """The names in a repeatable option, each value of which may be a list such as A,B."""
    return [name.strip() for names in given or () for name in names.split(",")]


def parse_assignments(option: str, pairs: Sequence[str] | None) -> dict[str, Any]:
    """Turns the NAME=VALUE pairs of a repeatable option into keyword arguments.

    Hyphens in a name become underscores, and `outer.inner=1` becomes `{"outer": {"inner": 1}}`.
    `option` is the option's name, for the error message.
    """
    keywords: dict[str, Any] = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"{option} takes NAME=VALUE, such as epsilon=0.3; got {pair!r}")
        value = _parse_value(text)
        outer, dot, inner = name.strip().replace("-", "_").partition(".")
        if dot:
            earlier = keywords.get(outer)
            value = (earlier if isinstance(earlier, dict) else {}) | {inner: value}
        keywords[outer] = value
    return keywords


def _parse_value(text: str) -> Any:
    """Reads a TOML value; or None, True or False in any case; or else keeps the text as it is."""
    toml = f"0{text}" if text.startswith(".") else text  # TOML needs a digit before the point.
    try:
        return tomllib.loads(f"value = {toml}")["value"]
    except tomllib.TOMLDecodeError:
        return {"none": None, "true": True, "false": False}.get(text.lower(), text)
