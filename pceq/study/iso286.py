"""ISO 286 tolerance classes, from a to zc and A to ZC. Holes follow from shafts by ISO 286-1's rules.

pressfit holds grades 5 to 11 and the common letters. The rest of ISO 286-1's tables stand here, in µm.
"""

from bisect import bisect_left

from pressfit.tables import GRADES, IT_BANDS, MAX_SIZE, SHAFT_LETTERS, it_value, shaft_deviation

from pceq.errors import InputError

_MEND = "write its deviations instead, as in 25 +0.021/0"
# By IT_BANDS: the fine grades, the lower deviations of j and the upper ones of J.
_FINE = {
    1: "0.8 1 1 1.2 1.5 1.5 2 2.5 3.5 4.5 6 7 8",
    2: "1.2 1.5 1.5 2 2.5 2.5 3 4 5 7 8 9 10",
    3: "2 2.5 2.5 3 4 4 5 6 8 10 12 13 15",
    4: "3 4 4 5 6 7 8 10 12 14 16 18 20",
}
_J = {
    "j5": "2 2 2 3 4 5 7 9 11 13 16 18 20",
    "j6": "2 2 2 3 4 5 7 9 11 13 16 18 20",
    "j7": "4 4 5 6 8 10 12 15 18 21 26 28 32",
    "j8": "6",
    "J6": "2 5 5 6 8 10 13 16 18 22 25 29 33",
    "J7": "4 6 8 10 12 14 18 22 26 30 36 39 43",
    "J8": "6 10 12 15 20 24 28 34 41 47 55 60 66",
}
# The upper end of each range of sizes in mm, and there the size of each shaft's fundamental deviation.
_STEPS = (
    *(3, 6, 10, 14, 18, 24, 30, 40, 50, 65, 80, 100, 120),
    *(140, 160, 180, 200, 225, 250, 280, 315, 355, 400, 450, 500),
)
_SHAFTS = {
    "a": "270 270 280 290 290 300 300 310 320 340 360 380 410 460 520 580 660 740 820 920 1050 1200 1350 "
    "1500 1650",
    "b": "140 140 150 150 150 160 160 170 180 190 200 220 240 260 280 310 340 380 420 480 540 600 680 "
    "760 840",
    "cd": "34 46 56",
    "ef": "10 14 18",
    "fg": "4 6 8",
    "r": "10 15 19 23 23 28 28 34 34 41 43 51 54 63 65 68 77 80 84 94 98 108 114 126 132",
    "t": "- - - - - - 41 48 54 66 75 91 104 122 134 146 166 180 196 218 240 268 294 330 360",
    "v": "- - - - 39 47 55 68 81 102 120 146 172 202 228 252 284 310 340 385 425 475 530 595 660",
    "x": "20 28 34 40 45 54 64 80 97 122 146 178 210 248 280 310 350 385 425 475 525 590 660 740 820",
    "y": "- - - - - 63 75 94 114 144 174 214 254 300 340 380 425 470 520 580 650 730 820 920 1000",
    "z": "26 35 42 50 60 73 88 112 136 172 210 258 310 365 415 465 520 575 640 710 790 900 1000 1100 1250",
    "za": "32 42 52 64 77 98 118 148 180 226 274 335 400 470 535 600 670 740 820 920 1000 1150 1300 "
    "1450 1600",
    "zb": "40 50 67 90 108 136 160 200 242 300 360 445 525 620 700 780 880 960 1050 1200 1300 1500 1650 "
    "1850 2100",
    "zc": "60 80 97 130 150 188 218 274 325 405 480 585 690 800 900 1000 1150 1250 1350 1550 1700 1900 2100 "
    "2400 2600",
}
LETTERS = sorted([*SHAFT_LETTERS, *_SHAFTS, "j"])


def deviations(size: float, letter: str, grade: int) -> tuple[float, float]:
    """(lower, upper) in mm, for a size in mm. Capitals are holes."""
    if not 0 < size <= MAX_SIZE:
        raise InputError(f"has an ISO 286 class, known here for sizes over 0 up to {MAX_SIZE:g} mm; {_MEND}")
    if letter.lower() not in LETTERS or not 1 <= grade <= 18:
        raise InputError(
            f"is not among the ISO 286 classes (a to zc and their capitals, grades 1 to 18); {_MEND}"
        )
    if size <= 1 and (grade >= 14 or letter.lower() in ("a", "b") or (letter == "N" and grade > 8)):
        raise InputError(f"has a class that ISO 286 does not define up to 1 mm; {_MEND}")
    width = standard_tolerance(size, grade)
    if letter.lower() == "js":
        low = -width / 2
    elif letter in ("j", "J"):
        value = _entry(_J.get(f"{letter}{grade}", ""), bisect_left(IT_BANDS, size))
        low = -value if letter == "j" else value - width
    elif letter.islower():
        low = _shaft(size, letter, grade) - (width if letter <= "h" else 0)
    elif letter <= "H":
        low = -_shaft(size, letter.lower(), grade)
    else:
        low = _hole_upper(size, letter, grade) - width
    return round(low / 1000, 8) + 0.0, round((low + width) / 1000, 8) + 0.0


def standard_tolerance(size: float, grade: int) -> float:
    """IT in µm, for a size in mm. Beyond the table it grows tenfold every five grades."""
    if grade in _FINE:
        return _entry(_FINE[grade], bisect_left(IT_BANDS, size))
    return it_value(size, grade) if grade in GRADES else 10 * standard_tolerance(size, grade - 5)


def _entry(row: str, position: int) -> float:
    entries = row.split()
    if position >= len(entries) or entries[position] == "-":
        raise InputError(f"has a class that the ISO 286 tables here do not give for this size; {_MEND}")
    return float(entries[position])


def _shaft(size: float, letter: str, grade: int) -> float:
    """es in µm for a to h, and ei from k on."""
    if letter not in _SHAFTS:
        return shaft_deviation(size, letter, grade)
    return _entry(_SHAFTS[letter], bisect_left(_STEPS, size)) * (-1 if letter < "h" else 1)


def _hole_upper(size: float, letter: str, grade: int) -> float:
    """ES in µm, for holes K to ZC."""
    mirrored = -_shaft(size, letter.lower(), 7)
    fine = grade <= (8 if letter in ("K", "M", "N") else 7)
    if size <= 3:
        return mirrored
    if grade < 3 or (letter == "K" and not fine):
        raise InputError(f"is not in ISO 286: holes K to ZC start at grade 3, and K ends at 8; {_MEND}")
    if not fine:
        return 0 if letter == "N" else mirrored
    if (letter, grade) == ("M", 6) and 250 < size <= 315:
        return -9  # the standard's one exception
    return mirrored + standard_tolerance(size, grade) - standard_tolerance(size, grade - 1)
