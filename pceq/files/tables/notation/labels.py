"""The words that mark a row as a limit, a goal or a statistic, and so as no part or measurement."""

import re
from functools import lru_cache
from typing import NamedTuple

from pceq.files.tables.notation.numbers import plain
from pceq.files.tables.units import UNITS


def _any_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


_LSL = _any_of("lsl ltl usg ugw utg lie lsi 下限 规格下限 下限値 untergrenze")
_USL = _any_of("usl utl osg ogw otg lse 上限 规格上限 上限値 obergrenze")
_LEAST = _any_of("min minimum minimal minimales mini mínimo mínima minimo smallest least ≥ >")
_MOST = _any_of("max maximum maximal maximales maxi máximo máxima massimo largest most ≤ <")
_LOWER = _LEAST | _any_of("lower low lo untere unterer unteres inférieure inf inferior inferiore")
_UPPER = _MOST | _any_of("upper high hi obere oberer oberes supérieure sup superior superiore")
# No part is called by one of these.
_DEMAND = _any_of(
    "requirement requirements required req reqd allowed allowable permissible permitted acceptable "
    "acceptance specification specifications specified criterion criteria must shall desired needed "
    "anforderung forderung vorgabe zulässig zulässige zulässiges zulässiger gefordert gefordertes "
    "spezifikation exigence requis admissible requisito richiesto ammesso requerido permitido 要求 规格"
)
_LIMIT = _any_of(
    "limit limits bound bounds grenze grenzen grenzwert grenzwerte toleranzgrenze "
    "spezifikationsgrenze limite limites límite límites limiti"
)
_SPEC = _DEMAND | _LIMIT | _any_of("spec specs goal")
_TARGET = _any_of("target aim objective ziel zielwert soll sollspiel cible objetivo obiettivo 目标 目标值")
#: What a stack adds up to.
RESULTS = _any_of(
    "gap clearance play endplay float endfloat interference overlap backlash lash protrusion flushness "
    "stack stackup loop chain kpc spiel axialspiel radialspiel spalt luft schliessmass masskette jeu "
    "holgura juego gioco folga 间隙"
)
_FILLER = RESULTS | _any_of(
    "of the for at be is to and end axial radial total overall design customer functional drawing assembly "
    "window value size dimension tolerance tol range nominal process de di du la"
)
_CONTROL = _any_of(
    "ucl lcl cl uwl lwl oeg ueg owg uwg lcs lci control warning action eingriffsgrenze warngrenze"
)
_STATISTICS = _any_of(
    "total totals sum summe mean average avg xbar bar rbar mittelwert median moyenne media promedio range "
    "spannweite count anzahl std stdev stddev sd dev deviation standardabweichung variance sigma σ cp cpk "
    "cpm pp ppk ppm yield centerline centreline line skewness kurtosis factor 平均 平均值"
)
_OF_STATISTICS = _FILLER | _any_of(
    "x r s st double standard grand sample center centre within level safety rss"
)
_INDICES = {"cpk": "min_cpk", "ppk": "min_cpk", "cpm": "min_cpm", "yield": "min_yield"}


class Label(NamedTuple):
    """`kind` is one of vocabulary.STATED, or "min", "max", "requirement", "control" or "statistic"."""

    kind: str
    #: Whether every word of it is accounted for: not so in "Upper limit switch".
    exact: bool
    #: Whether it has a word that no part's name has.
    demands: bool = False
    #: Whether two numbers beside it are limits, and not a size and its tolerance.
    ends: bool = False
    #: Its words that are not accounted for, unless it names a gap or the like: "torque" in "Torque limit".
    subject: frozenset[str] = frozenset()


def words_of(text: str) -> frozenset[str]:
    text = re.sub(r"(?<=\b\w)\.(?=\w\b)|[\u0304\u0305\u033f]", "", plain(text[:200]).casefold())  # L.S.L., x̄
    return frozenset(re.findall(r"[^\W\d_]+|[≥≤<>]", text)).difference(UNITS)


@lru_cache(maxsize=4096)
def label_of(text: str) -> Label | None:
    label, words = _label_of(text), words_of(text)
    if not label or label.exact or words & RESULTS:
        return label
    return label._replace(subject=words - _FILLER - _LOWER - _UPPER - _SPEC - _TARGET - _LSL - _USL)


def _label_of(text: str) -> Label | None:
    words = words_of(text)
    if not words or text.startswith("="):
        return None
    low, high, demands = bool(words & _LOWER), bool(words & _UPPER), bool(words & _DEMAND)
    rest = words - _FILLER - _LOWER - _UPPER - _SPEC - _TARGET - _LSL - _USL
    wanted = bool(words & (_SPEC | _TARGET))
    if words & {"reject", "scrap"} and "cost" in words:
        return Label("reject_cost", len(rest - {"per"}) == 2)
    if len(rest) == 1 and (index := _INDICES.get(min(rest))) and (wanted or low):
        return Label(index, True)
    if rest and rest <= {"sigma", "σ", "std", "standard", "deviation", "dev"} and words & _MOST:
        return Label("max_std", True)
    if words & _CONTROL:
        return Label("control", rest <= _CONTROL | _STATISTICS | _OF_STATISTICS)
    if bool(words & _LSL) != bool(words & _USL):
        return Label("lsl" if words & _LSL else "usl", not rest, True)
    if rest & _STATISTICS or (words & _STATISTICS and not (wanted or low or high or words & RESULTS)):
        return Label("statistic", rest <= _STATISTICS | _OF_STATISTICS)
    if low != high and words & _SPEC:
        return Label("lsl" if low else "usl", not rest, demands)
    if low != high and (words & (_LEAST | _MOST) or words & RESULTS):
        return Label("min" if low else "max", not rest)
    if words & _SPEC or words & _LSL:
        return Label("requirement", not rest, demands, low or bool(words & (_LIMIT | _LSL | {"range"})))
    return Label("target", not rest) if words & _TARGET else None
