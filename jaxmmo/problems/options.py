"""Matches a value from a table or a design to an option of a `Choice`, despite its formatting."""

import decimal
import math
import re

import numpy as np

from jaxmmo.problems.variables import Choice

_SYNONYMS = {"true": "1", "false": "0", "none": "", "nan": "", "<na>": ""}
"""The words that tables use for booleans and missing values, and the form that each is given."""
_SPREADSHEET_PRECISION = 1e-14
"""A spreadsheet keeps 15 significant digits."""


def option_number(choice: Choice, value: object) -> float:
    """The number in `x` of the option that `value` is or names. NaN if none or several match."""
    pairs = list(zip(choice.options, choice.labels, strict=True))
    text, normalized = str(value), _normalized(value)
    rules = (  # From the strictest to the loosest. The first rule that matches decides.
        lambda option, label: value is option or (isinstance(value, str) and value == label),
        lambda option, label: text == str(option),
        lambda option, label: normalized in (_normalized(label), _normalized(option)),
        lambda option, label: _is_rounding_of(option, normalized),
    )
    for rule in rules:
        if matches := [i for i, pair in enumerate(pairs) if rule(*pair)]:
            return float(choice.numbers[matches[0]]) if len(matches) == 1 else math.nan
    return math.nan


def _normalized(value: object) -> str | decimal.Decimal:
    """A form of the value for comparison: an exact decimal if it is a number, and otherwise text.

    The text loses its letter case, extra spaces, any memory address, and the leading apostrophe
    that marks text in a spreadsheet.
    """
    text = " ".join(re.sub(r" at 0x\w+", "", str(value)).split()).casefold().removeprefix("'")
    text = _SYNONYMS.get(text, text)
    try:
        number = decimal.Decimal(text)
    except decimal.InvalidOperation:
        return text
    return text if number.is_nan() else number


def _is_rounding_of(option: object, normalized: str | decimal.Decimal) -> bool:
    """Whether the value is a float option after rounding by float32 or by a spreadsheet.

    An integer option must match exactly.
    """
    if not isinstance(option, float) or not isinstance(normalized, decimal.Decimal):
        return False
    with np.errstate(over="ignore"):
        forms = option, float(np.float32(option)), float(str(np.float32(option)))
    return any(
        math.isclose(float(normalized), form, rel_tol=_SPREADSHEET_PRECISION) for form in forms
    )
