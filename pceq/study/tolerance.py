"""Tolerances that are written as text, and so follow the nominal: "5%" and ISO 286 classes such as "H7"."""

import re

from pceq.errors import InputError
from pceq.study import iso286

_PERCENT = re.compile(r"(?:±|\+/?-)?\s*(\d+\.?\d*|\.\d+)\s*%")
_CLASS = re.compile(r"([A-Z]{1,2}|[a-z]{1,2})(\d{1,2})")


def deviations(text: str, nominal: float, place: str) -> tuple[float, float]:
    """The signed (low, high) deviations that `text` means at this nominal."""
    if percent := _PERCENT.fullmatch(text.strip()):
        half_width = abs(nominal) * float(percent[1]) / 100
        return -half_width, half_width
    if fit := _CLASS.fullmatch(text.strip()):
        try:
            return iso286.deviations(nominal, fit[1], int(fit[2]))
        except InputError as error:
            raise InputError(f"{place}: {nominal:g} {text} {error}") from None
    raise InputError(
        f"{place}: {text[:40]!r} is not a finite number, a percentage or an ISO 286 class; "
        'write one, such as 0.1, "5%" or "H7"'
    )
