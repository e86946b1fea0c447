"""Finds which option of a `Choice` a value stands for, however a table has spelt it."""

import decimal
import math
import re
from typing import Any

import numpy as np

from jaxmmo.problems.variables import Choice

_WORDS = {"true": "1", "false": "0", "none": "", "nan": "", "<na>": ""}
_SPREADSHEET_PRECISION = 1e-14
"""A spreadsheet keeps 15 significant digits."""


def number_of(choice: Choice, value: Any) -> float:
    """What stands in `x` for the option that `value` is or names. NaN if there is not just one."""
    pairs = list(zip(choice.options, choice.labels, strict=True))
    text, spelt = str(value), _spelt(value)
    rules = (
        lambda option, label: value is option or (isinstance(value, str) and value == label),
        lambda option, label: text == str(option),
        lambda option, label: spelt in (_spelt(label), _spelt(option)),
        lambda option, label: _is_rounding_of(option, spelt),
    )
    for rule in rules:
        if found := [i for i, pair in enumerate(pairs) if rule(*pair)]:
            return float(choice.numbers[found[0]]) if len(found) == 1 else math.nan
    return math.nan


def _spelt(value: Any) -> str | decimal.Decimal:
    """A number with all its digits; or text without its letter case, spacing and any address."""
    text = " ".join(re.sub(r" at 0x\w+", "", str(value)).split()).casefold().removeprefix("'")
    text = _WORDS.get(text, text)
    try:
        number = decimal.Decimal(text)
    except decimal.InvalidOperation:
        return text
    return text if number.is_nan() else number


def _is_rounding_of(option: Any, spelt: str | decimal.Decimal) -> bool:
    """A float may have been kept in float32, or by a spreadsheet. An integer must be exact."""
    if not isinstance(option, float) or not isinstance(spelt, decimal.Decimal):
        return False
    with np.errstate(over="ignore"):
        forms = option, float(np.float32(option)), float(str(np.float32(option)))
    return any(math.isclose(float(spelt), form, rel_tol=_SPREADSHEET_PRECISION) for form in forms)
