"""The units that a header or a cell may name. Only lengths are converted."""

import re

from pceq.errors import InputError

MILLIMETRES = {"nm": 1e-6, "µm": 1e-3, "mil": 0.0254, "mm": 1.0, "cm": 10.0, "in": 25.4, "m": 1000.0}
# A tolerance is often given in one of these beside a size that is not.
FINE = ("nm", "µm", "mil")

_SPELLINGS = {
    "nm": "nm",
    "µm": "µm μm um micron microns micrometre micrometres micrometer micrometers",
    "mil": "mil mils thou",
    "mm": "mm 毫米 мм millimetre millimetres millimeter millimeters",
    "cm": "cm",
    "in": 'in inch inches zoll " ” ″',
    "m": "m metre metres meter meters",
    "deg": "deg degree degrees ° grad",
    "rad": "rad",
    "%": "% percent pct",
}
UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
# Units that are never converted, but tell one kind of quantity from another.
_OTHERS = re.compile(
    r"[kM]?N([ ·*-]?m?m|/m?m[²2]?)?|[kMG]?Pa|psi|ksi|bar|lbf?|kgf|k?g(/c?m[³3])?|° ?[CF]|"
    r"[mk]?[VW]|[kM]?(Ω|[Oo]hms?)|"
    r"k?Hz|rpm|ms|mrad|arcmin|m?m[²³23]|m?m/s|1/K"
)
_WORDS = "|".join(sorted((word for word in UNITS if UNITS[word] != "%"), key=len, reverse=True))
# Not before a digit: the m of 25 m6 is a tolerance class. A capital M is a material condition.
_SUFFIX = re.compile(rf"(?<=[0-9.)]) ?(?!(?-i:M)\b)({_WORDS})(?![^\W_])", re.IGNORECASE)


def unit_named(text: str) -> str | None:
    """The unit, of any kind, that this text is."""
    text = text.strip(" \xa0.()[]")
    if _OTHERS.fullmatch(text):
        return text
    unit = UNITS.get(text.lower())
    return None if text == "M" or unit == "%" else unit


def split_unit(text: str) -> tuple[str, str | None]:
    """`10 mm ±0.1 mm` as `10 ±0.1` and `mm`."""
    found = {UNITS.get(word.lower(), word) for word in _SUFFIX.findall(text)}
    if len(found) > 1:
        raise InputError("mixes units; write it in one")
    return _SUFFIX.sub("", text), found.pop() if found else None


def factor(unit: str | None, to: str | None) -> float:
    """What turns `unit` into `to`. A unit that is not named is taken to be the other."""
    if unit is None or unit == to or (to is None and unit not in FINE):
        return 1.0
    if to is None:
        raise InputError(
            f"is in {unit}, but the nominal has no unit; add one to its header, as in 'Nominal (mm)'"
        )
    if unit not in MILLIMETRES or to not in MILLIMETRES:
        raise InputError(f"is in {unit}, but the nominal is in {to}; write both in one unit")
    return MILLIMETRES[unit] / MILLIMETRES[to]


def scaled(value: float, by: float) -> float:
    """The product, without the round-off that would show in a report."""
    return value if by == 1 else float(f"{value * by:.15g}")
