"""Parses numbers in users' files, allowing for decimal commas."""

import itertools
import math
import re
from collections.abc import Sequence

from rigpipe.core.errors import InputError

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_WHOLE = re.compile(r"[-+]?\d+")
_DIGITS = re.compile(r"(\d+)([eE][-+]?\d+)?")


def parse_number(text: str, where: str) -> float:
    """Parses a finite number. A comma is a decimal comma unless it could separate thousands."""
    text = text.strip()
    if _MAYBE_THOUSANDS.fullmatch(text):
        raise InputError(
            f"{where}: {text} may have a decimal comma or a thousands separator. "
            f"Write {text.replace(',', '.')} or {text.replace(',', '')}."
        )
    value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
    if not math.isfinite(value):
        advice = "Write it with a decimal point and no comma." if "," in text else "Correct it."
        raise InputError(f'{where}: "{text:.60}" is not a finite number. {advice}')
    return value


def refuse_split_numbers(coefficients: Sequence[str], where: str) -> None:
    """Raises InputError for a list such as [0,25, -0,07], which parses as four whole numbers."""
    for whole, fraction in itertools.pairwise(coefficients):
        digits = _DIGITS.fullmatch(fraction)
        if not (_WHOLE.fullmatch(whole) and digits):
            continue
        two_numbers = whole == "0" and (fraction == "0" or (digits[2] and len(digits[1]) == 1))
        if not two_numbers:  # as [0, 0] and [0, 5e-05] are
            raise InputError(
                f"{where}: {whole:.30},{fraction:.30} looks like one number with a decimal comma. "
                "Write every coefficient with a decimal point."
            )
