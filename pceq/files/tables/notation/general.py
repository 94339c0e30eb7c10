"""General tolerances, for the sizes that have none of their own: an ISO 2768-1 class, or one ± value."""

import re
from bisect import bisect_left
from typing import NamedTuple

from pceq.errors import InputError
from pceq.files.tables.cells import Row, quoted
from pceq.files.tables.notation.numbers import plain

# ISO 2768-1, table 1, in mm: the upper end of each range of sizes, and each class's ± deviation there.
_SMALLEST, _SIZES = 0.5, (3, 6, 30, 120, 400, 1000, 2000, 4000)
_CLASSES = {
    "f": (0.05, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, None),
    "m": (0.1, 0.1, 0.2, 0.3, 0.5, 0.8, 1.2, 2),
    "c": (0.2, 0.3, 0.5, 0.8, 1.2, 2, 3, 4),
    "v": (None, 0.5, 1, 1.5, 2.5, 4, 6, 8),
}
_WORDS = {"fine": "f", "fein": "f", "medium": "m", "mittel": "m", "coarse": "c", "grob": "c"}
_WORDS |= {"very coarse": "v", "sehr grob": "v"}
_CLASS = rf"({'|'.join(_WORDS)}|[fmcv])[hkl]?\b"
_STANDARD = re.compile(
    rf"2768(?:-1)?(?::[0-9]{{4}})?[-:,( ]*(?:(?:tolerance )?class|klasse)?[: ]*{_CLASS}", re.I
)
_BLANKET = re.compile(
    r"(?:general tol|default tol|unless otherwise|untoleranced|allgemeintol)"
    r"[^0-9]*?(?:±|\+/-|(?<=[a-z:] )) ?([0-9]*[.,]?[0-9]+)\.?$",
    re.I,
)


class General(NamedTuple):
    """`rule` is a class's letter, or a half-width in the table's unit."""

    rule: str | float
    origin: str

    def __str__(self) -> str:
        return f"{f'ISO 2768-{self.rule}' if self.rule in _CLASSES else f'±{self.rule:g}'} ({self.origin})"


def iso_2768(size: float, letter: str) -> float | None:
    """The ± deviation in mm of a size in mm; None where the standard gives none."""
    return _CLASSES[letter][bisect_left(_SIZES, size)] if _SMALLEST <= size <= _SIZES[-1] else None


def class_in(text: str) -> str | None:
    found = _STANDARD.search(plain(text[:300])) if "2768" in text else None
    return _WORDS.get(found[1].lower(), found[1].lower()) if found else None


def rule_in(row: Row) -> str | float | None:
    """The class or the half-width that a note names."""
    line = " ".join(filter(None, row.texts))
    blanket = _BLANKET.search(line[:300])
    return class_in(line) or (float(blanket[1].replace(",", ".")) if blanket else None)


def general_tolerances(notes: list[Row], option: str | float | None) -> list[General]:
    """The option's, or else each different one that the sheet's notes name."""
    if option is not None:
        text = str(option).strip()
        rule = class_in(text) or class_in(f"2768 {text}")
        if not rule and not re.fullmatch(r"±?[0-9]*\.?[0-9]+", text):
            raise InputError(
                f"--general-tolerance: {quoted(text)} is unknown; write an ISO 2768 class (f, m, c or v) "
                "or a half-width"
            )
        return [General(rule or float(text.lstrip("±")), "--general-tolerance")]
    found: dict[str | float, General] = {}
    for row in notes:
        if named := rule_in(row):
            found.setdefault(named, General(named, f"row {row.number}"))
    return list(found.values())
