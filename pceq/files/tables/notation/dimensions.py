"""Sizes and tolerances as they are written on drawings: `10 ±0.1`, `2 +0/-0.05`, `12.10/12.00`, `25 H7`."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from pceq.errors import InputError
from pceq.files.tables.notation.numbers import LARGEST, UNSIGNED
from pceq.files.tables.units import FINE, UNITS, split_unit

Pair = tuple[float, float]

_ANY = rf"[-+]?{UNSIGNED}"
_SIGNED = rf"[-+]{UNSIGNED}"
# A feature control frame: a symbol or its name, the zone, a material condition, and datums.
_CALLOUT = re.compile(
    r"(?P<kind>[⌖⊕⌓⌒⏥⏤▱◎⌯⟂⊥∥∠↗⌰○⌭]|(?i:true pos(?:ition)?|pos(?:ition)?|tp|prof(?:ile)?|flat(?:ness)?|"
    r"runout|zone)\.?:?)? ?(?P<round>S?[Øø⌀∅Φφϕ]|(?i:dia)\.?)? ?"
    rf"(?P<zone>{UNSIGNED}) ?(?P<unit>mm|[µμu]m|in|\")? ?(?P<wide>(?i:zone|total|wide|tir|fim))? ?"
    r"(?:(?:@|at)? ?\(?(?P<condition>MMC|LMC|RFS|[MLSmls](?=\))|"
    r"[MLS])\)?)?(?: [A-Z](?:-[A-Z])?(?: ?\(?[ML]\)?)?){0,3}"
)
_FRACTION = re.compile(r"(?<![0-9.])(?:([0-9]+)[ -])?([0-9]+)/(2|4|8|16|32|64|128)(?![0-9.])")
_FORMS = "write it like 10, 10 ±0.1, 2 +0/-0.05, 12.10/12.00, ±5% or 25 H7"


@dataclass(frozen=True)
class Dimension:
    """What one cell says: perhaps a size, and at most one of `deviations`, `ends` and `fit`."""

    size: float | None = None
    deviations: Pair | None = None
    #: Limits of size or deviations: only the nominal can tell which.
    ends: Pair | None = None
    fit: tuple[str, int] | None = None
    percent: bool = False
    unit: str | None = None
    #: A reading that the user should be told of.
    remark: str = ""
    #: Whether the deviations are the halves of a geometric zone, and whether that may have a bonus.
    zone: bool = False
    bonus: bool = False

    @property
    def toleranced(self) -> bool:
        return bool(self.deviations or self.ends or self.fit)


def parse_callout(text: str) -> Dimension | None:
    """A tolerance that is marked as a geometric zone, such as `Ø0.4 (M)`: its number is a full width."""
    text = re.sub(r"^([Øø⌀∅⌖].*[0-9] ?)m$", r"\1M", text)  # no zone is given in metres
    found = _CALLOUT.fullmatch(" ".join(text.replace("|", " ").split()))
    if not found or not any(found[mark] for mark in ("kind", "round", "wide", "condition")):
        return None
    half, condition = float(found["zone"]) / 2, (found["condition"] or "S").upper()
    if half > LARGEST:
        raise InputError(f"is beyond {LARGEST:g}; correct it")
    unit = UNITS.get(found["unit"] or "")
    return Dimension(deviations=(-half, half), unit=unit, zone=True, bonus=condition[0] in "ML")


def _decimals(text: str, inches: bool) -> str:
    """With `1 1/2`, `1-3/8` and `¾` as decimals. Unless in inches, `15/16` alone may be two limits."""
    text = re.sub(" ?([¼-¾⅛-⅞])", lambda found: " " + unicodedata.normalize("NFKC", found[1]), text)
    inches = inches or "⁄" in text or bool(re.search(r'[0-9] ?("|”|′′|in)', text))
    text = text.replace("⁄", "/").replace("′′", '"').strip()

    def decimal(found: re.Match[str]) -> str:
        whole, above, below = int(found[1] or 0), int(found[2]), int(found[3])
        if not 0 < above < below or not (inches or found[0] != text or found[1] or 2 * above < below):
            return found[0]
        return repr(whole + above / below) if above % 2 or inches else found[0]

    return _FRACTION.sub(decimal, text)


@lru_cache(maxsize=4096)
def parse_dimension(text: str, *, alone: bool = True, inches: bool = False) -> Dimension:
    """Read text that has decimal points. An InputError's message carries on from the text.

    `alone` says that no other cell gives a tolerance, so that 25e8 is a shaft and not 2.5 billion.
    """
    text = re.sub(r"\+ ?/? ?-|- ?/ ?\+|-\+|∓", "±", _decimals(text, inches))
    text = re.sub(r"^([-+]?) ?(?:[Øø⌀∅ΦφϕR]|[Dd][Ii][Aa]\.?) ?(?=[0-9.])", r"\1", text)
    text, unit = split_unit(text)
    if re.fullmatch(rf"\( ?{UNSIGNED} ?\)", text):
        raise InputError(
            "may be a negative number or a reference dimension; write it with a minus, or remove the row"
        )
    text = " ".join(re.sub(r"[()\[\]]", " ", text).split())
    found = _fit(text, alone) or _limits(text) or _deviations(re.sub(r"([-+±]) ", r"\1", text))
    if any(abs(value) > LARGEST for value in (found.size or 0, *(found.deviations or found.ends or ()))):
        raise InputError(f"is beyond {LARGEST:g}; correct it")
    if unit in FINE and found.size and found.toleranced:
        raise InputError(f"may have its size in {unit}, or only its tolerance; use a column for each")
    return replace(found, unit=unit)


def _fit(text: str, alone: bool) -> Dimension | None:
    if re.fullmatch(rf"({_ANY})? ?[A-Z]{{1,2}}[0-9]+ ?/ ?[a-z]{{1,2}}[0-9]+", text):
        raise InputError("is a fit of two parts; give the hole and the shaft a row each")
    found = re.fullmatch(r"([-+]?[0-9]*\.?[0-9]+)? ?([a-z]{1,2}|[A-Z]{1,2}|Js)([0-9]{1,2})", text)
    if not found:
        return None
    remark = ""
    if re.fullmatch(_ANY, text):
        if not alone or not 5 <= int(found[3]) <= 18:
            return None
        remark = "is read as an ISO 286 class, not as a power of ten"
    return Dimension(_size(found[1]), fit=(found[2], int(found[3])), remark=remark)


def _limits(text: str) -> Dimension | None:
    if found := re.fullmatch(rf"({_ANY}) ?(?:~|to|bis) ?({_ANY})", text):
        return Dimension(ends=_ordered(found[1], found[2]))
    found = re.fullmatch(rf"({UNSIGNED})( ?/ ?|-| - )({UNSIGNED})", text)
    if not found:
        return None
    first, mark, second = found[1], found[2].strip(), found[3]
    low, high = _ordered(first, second)
    if (
        mark == "/"
        and first.isdigit()
        and second in ("2", "4", "8", "16", "32", "64")
        and high == int(second)
    ):
        raise InputError(f"may be a fraction or two limits; write a decimal, or {first}~{second}")
    if low > high / 2 or (mark == "-" and float(first) < float(second)):
        return Dimension(ends=(low, high), remark="" if mark == "/" else "is read as two limits")
    if mark == "/" and float(second) == 0:
        return Dimension(deviations=(0.0, high))
    if mark == "/":
        raise InputError(f"may be two limits or two deviations; write {first}~{second} or +{first}/-{second}")
    return None


def _deviations(text: str) -> Dimension:
    percent = "%" in text
    if percent and not re.fullmatch(r"[^%]*±[^%]*%|[^%/]*%([^%]*%)?", text):
        raise InputError("has a % on only one deviation; put it on both")
    text = re.sub(r"(?<=[0-9.]) ?%", "", text)
    if re.fullmatch(_ANY, text):
        value = float(text)
        return Dimension(deviations=(-abs(value), abs(value)), percent=True) if percent else Dimension(value)
    if found := re.fullmatch(rf"({_ANY})? ?±({UNSIGNED})", text):
        return Dimension(_size(found[1]), (-float(found[2]), float(found[2])), percent=percent)
    zero = r"0(?:\.0*)?"
    for form in (
        rf"()({_ANY}) ?/ ?({_ANY})",
        rf"()({_SIGNED}) ({zero})",
        rf"({_ANY}) ?({_SIGNED}|(?<= ){_ANY}) ?/ ?({_ANY})",
        rf"({_ANY}) ?({_SIGNED}|(?<= ){zero}) ?({_SIGNED}|(?<= ){zero})",
        r"()([-+]0?\.[0-9]+|[-+]?0(?:\.0*)?) ?([-+][0-9]*\.?[0-9]+)",
    ):
        if found := re.fullmatch(form, text):
            first, second = found[2], found[3]
            if second[0] not in "+-" and float(second) != 0:
                raise InputError(f"has a deviation with no sign; write +{second} or -{second}")
            if not found[1] and text[0] == "-" and "/" in text and not percent:
                return Dimension(ends=_ordered(first, second))
            return Dimension(_size(found[1]), _ordered(first, second), percent=percent)
    if (found := re.fullmatch(rf"({_ANY}) ?({_SIGNED})", text)) and abs(float(found[2])) <= abs(
        float(found[1])
    ) / 2:
        remark = "has one deviation; the other is taken as 0"
        return Dimension(float(found[1]), _ordered(found[2], "0"), percent=percent, remark=remark)
    raise InputError(f"is not a size or a tolerance; {_FORMS}")


def _size(text: str | None) -> float | None:
    return float(text) if text else None


def _ordered(first: str, second: str) -> Pair:
    low, high = sorted((float(first) + 0.0, float(second) + 0.0))  # adding 0 clears the sign of -0
    return low, high


def are_limits(ends: Pair, nominal: float) -> bool | None:
    """Whether two numbers lie round the nominal (limits) or round zero (deviations); None if unclear."""
    middle = (ends[0] + ends[1]) / 2
    if nominal == 0:
        return None
    if abs(abs(middle) - abs(nominal)) <= abs(nominal) / 4 and ends[0] * ends[1] >= 0:
        return True
    return False if abs(middle) <= abs(nominal) / 4 else None
