"""ISO 286 tolerance classes. The tables are pressfit's; holes follow from shafts by ISO 286-1's rules."""

from pressfit.tables import GRADES, MAX_SIZE, SHAFT_LETTERS, it_value, shaft_deviation

from pceq.errors import InputError

_MEND = "write its deviations instead, as in 25 +0.021/0"


def deviations(size: float, letter: str, grade: int) -> tuple[float, float]:
    """(lower, upper) in mm, for a size in mm. Capitals are holes."""
    if not 0 < size <= MAX_SIZE:
        raise InputError(f"has an ISO 286 class, known here for sizes over 0 up to {MAX_SIZE:g} mm; {_MEND}")
    if letter.lower() not in SHAFT_LETTERS or not 5 <= grade <= 18:
        raise InputError(
            f"is not among the ISO 286 classes known here ({' '.join(SHAFT_LETTERS)} and their capitals, "
            f"grades 5 to 18); {_MEND}"
        )
    if size <= 1 and (grade >= 14 or (letter == "N" and grade > 8)):
        raise InputError(f"has a class that ISO 286 does not define up to 1 mm; {_MEND}")
    width = _width(size, grade)
    if letter.lower() == "js":
        low = -width / 2
    elif letter.islower():
        low = shaft_deviation(size, letter, grade) - (width if letter <= "h" else 0)
    elif letter <= "H":
        low = -shaft_deviation(size, letter.lower(), grade)
    else:
        low = _hole_upper(size, letter, grade) - width
    return low / 1000, (low + width) / 1000


def _width(size: float, grade: int) -> int:
    """The standard tolerance in µm. Beyond the table it grows tenfold every five grades."""
    return it_value(size, grade) if grade in GRADES else 10 * _width(size, grade - 5)


def _hole_upper(size: float, letter: str, grade: int) -> int:
    """ES in µm, for holes K to U."""
    mirrored = -shaft_deviation(size, letter.lower(), 7)
    fine = grade <= (8 if letter in "KMN" else 7)
    if size <= 3:
        return mirrored
    if grade == 5 or (letter == "K" and not fine):
        raise InputError(f"is not known here: holes K to U start at grade 6, and K ends at 8; {_MEND}")
    if not fine:
        return 0 if letter == "N" else mirrored
    if (letter, grade) == ("M", 6) and 250 < size <= 315:
        return -9  # the standard's one exception
    return mirrored + _width(size, grade) - _width(size, grade - 1)
