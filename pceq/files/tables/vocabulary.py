"""The words that head a stack-up's columns, and the role that each gives its column."""

import re
from functools import lru_cache
from typing import NamedTuple

from pceq.files.tables.numbers import plain
from pceq.files.tables.units import UNITS

# Each role's wordings, best first. Word order is free. One that ends in ? may mean something else:
# it gives way to a sure one, and the numbers under it are examined.
_WORDINGS = {
    "name": "name, part name, component name, dimension name, feature name, item name, parameter name, "
    "variable name, parameter, variable, component, part, feature, contributor, element, label, symbol, "
    "characteristic, bauteil, teil, bezeichnung, benennung, merkmal, nom, pièce, nombre, pieza, "
    "part number?, part id?, dimension id?, item?, id?, ref?, link?",
    "description": "description, part description, dimension description, item description, "
    "feature description, component description, beschreibung, comment?, comments?, note?, notes?, "
    "remarks?",
    "nominal": "nominal, nominal size, nominal dimension, nominal length, basic, basic size, "
    "basic dimension, nennmass, nennwert, sollmass, sollwert, nominale, cote nominale, nominal tol, "
    "nominal pm tol, dimension tol?, size tol?, dimension?, size?, length?, value?, distance?, "
    "thickness?, cote?, target?, mean?, mean dimension?",
    "tol": "tol, pm, pm tol, bilateral tol, equal bilateral tol, equal bilateral tol pm, symmetric tol, "
    "3 sigma tol, pm 3 sigma, half width, half tol, pm deviation, tol class?, fit?, iso fit?, limits?, "
    "deviation?, variation?",
    "band": "total tol?, tol band?, tol width?, tol zone?",
    "plus": "plus, plus tol, plus deviation, upper tol, upper tol plus, upper plus, positive tol, utol",
    "minus": "minus, minus tol, minus deviation, lower tol minus, lower minus, negative tol, lower tol?, "
    "ltol?",
    "upper": "upper deviation, upper deviation plus, es, upper deviation es, oberes abmass, upper?",
    "lower": "lower deviation, lower deviation minus, ei, lower deviation ei, unteres abmass, lower?",
    "max": "max size, max dimension, max length, höchstmass, grösstmass, max?, max limit?, upper limit?, "
    "usl?, upper spec?, upper spec limit?",
    "min": "min size, min dimension, min length, mindestmass, kleinstmass, min?, min limit?, "
    "lower limit?, lsl?, lower spec?, lower spec limit?",
    "direction": "direction, polarity, sign, sense, loop direction, vector, richtung, vorzeichen, sens, "
    "direction pm, sign pm, polarity pm, add subtract, effect?",
    "sensitivity": "sensitivity, sensitivity factor, sensitivity coefficient, coefficient, multiplier, "
    "sensitivity pm, direction sensitivity, factor?",
    "quantity": "quantity, count, anzahl, pcs",
    "unit": "unit, uom, einheit",
    "distribution": "distribution, distribution type, verteilung, pdf, shape?",
    "cp": "cp, process cp, pp?, capability?, process capability?",
    "cpk": "cpk, process cpk, ppk?",
    "sigma": "standard deviation, standard deviation sigma, standardabweichung, sd, stdev, stddev, "
    "standard, sigma?",
    "sigma_level": "sigma level, n sigma, sigmas, number sigma",
    "shift": "shift, mean shift",
    "tol_min": "min tol, min tol pm, tol range min, range min, tightest, tightest tol, tol from",
    "tol_max": "max tol, max tol pm, tol range max, range max, loosest, loosest tol, widest tol, tol to",
    "tol_range": "tol range, range?",
    "cost": "cost, unit cost, part cost, current cost, kosten, price?, unit price?, preis?",
    "cost_a": "cost a, cost coefficient, cost factor",
    "cost_k": "cost k, exponent, cost exponent, exponent k, k?",
    "cost_b": "cost rate, rate?, cost b?",
    "cost_fixed": "fixed cost, fixed, setup cost",
    "cost_type": "cost type, cost model, cost curve",
}
ROLES = tuple(_WORDINGS)

_SAME = {
    "tol": "tolerance tolerances toleranz tolérance tolerancia tols",
    "nominal": "nom",
    "dimension": "dim dimensions",
    "deviation": "dev deviations",
    "direction": "dir",
    "sensitivity": "sensitivities",
    "coefficient": "coeff coef",
    "distribution": "dist distr",
    "description": "desc descr",
    "quantity": "qty",
    "unit": "units",
    "upper": "high hi up",
    "lower": "low lo",
    "max": "maximum",
    "min": "minimum",
    "number": "no nr",
    "standard": "std st",
    "sigma": "σ",
    "positive": "pos",
    "negative": "neg",
}
_ROOTS = {word: root for root, words in _SAME.items() for word in words.split()}
_NOISE = {"of", "the", "or", "and", "in", "value", "eur", "usd", "gbp"}


class Meaning(NamedTuple):
    role: str
    sure: bool
    rank: int
    unit: str | None = None


def _words(text: str) -> list[str]:
    text = re.sub(r"\+1? ?(/|or|,)? ?-1?|- ?/ ?\+|±1?|plus[ /_-]*(or )?minus", " pm ", text)
    text = re.sub(r"(?<=[^\W_])-(?=[^\W_])|(?<=\w) - (?=\w)", " ", text)
    text = text.replace("+", " plus ").replace("-", " minus ")
    return [_ROOTS.get(word, word) for word in re.findall(r'[^\W\d_]+|\d+|[%°"]', text)]


def _key(words: list[str]) -> frozenset[str]:
    return frozenset(words) - _NOISE or frozenset(words)


_MEANINGS = {
    _key(wording.rstrip("?").split()): Meaning(role, not wording.endswith("?"), rank)
    for role, wordings in _WORDINGS.items()
    for rank, wording in enumerate(wordings.split(", "))
}


def _folded(header: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain(header[:200])).casefold()


def unit_of(header: str) -> str | None:
    words = _words(_folded(header))
    # "in" is an inch only at the end: not in "Nominal in mm".
    return next(
        (UNITS[word] for word in reversed(words) if word in UNITS and (word != "in" or word == words[-1])),
        None,
    )


@lru_cache(maxsize=4096)
def meaning(header: str) -> Meaning | None:
    """The role that a header names, with or without its unit and whatever it has in brackets."""
    text = _folded(header)
    bare = re.sub(r"[(\[][^()\[\]]*[)\]]", " ", text)
    for attempt in (text, bare):
        found = _MEANINGS.get(_key([word for word in _words(attempt) if word not in UNITS]))
        # "Tol (3σ)" is a tolerance, but "Tol (total)" or "Tol (squared)" is not to be taken for one.
        if found and (attempt is text or found.role != "tol" or not re.search(r"tot|full|sq|²|\^|6", text)):
            return None if re.search(r"²|\^", bare) else found._replace(unit=unit_of(header))
    return None
