"""ISO 286 tolerance classes, from a to zc and A to ZC. Holes follow from shafts by ISO 286-1's rules."""

from pceq.errors import InputError
from pceq.study.iso286_tables import CLASSES_J, SHAFTS_ABOVE, SHAFTS_BELOW, STANDARD_TOLERANCES, Column

_MEND = "write its deviations instead, as in 25 +0.021/0"
#: The upper end of each range of sizes in mm, within which no class changes.
SIZE_STEPS = tuple(SHAFTS_ABOVE["k"])
MAX_SIZE = SIZE_STEPS[-1]
LETTERS = sorted([*SHAFTS_BELOW, "j", "js", *SHAFTS_ABOVE])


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
        value = _entry(CLASSES_J.get(f"{letter}{grade}", {}), size)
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
    if column := STANDARD_TOLERANCES.get(f"IT{grade}"):
        return _entry(column, size)
    return 10 * standard_tolerance(size, grade - 5)


def _entry(column: Column, size: float) -> float:
    value = next((value for up_to, value in column.items() if size <= up_to), None)
    if value is None:
        raise InputError(f"has a class that the ISO 286 tables here do not give for this size; {_MEND}")
    return value


def _shaft(size: float, letter: str, grade: int) -> float:
    """es in µm for a to h, and ei from k on."""
    if letter in SHAFTS_BELOW:
        return -_entry(SHAFTS_BELOW[letter], size)
    if letter == "k" and not 4 <= grade <= 7:
        return 0.0
    return _entry(SHAFTS_ABOVE[letter], size)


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
