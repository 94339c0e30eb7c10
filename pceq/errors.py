"""The two ways in which pceq refuses to give a number."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message is one line: the place, what is wrong, and the mend.

    Examples
    --------
    >>> import pceq
    >>> try:
    ...     pceq.KPC("gap", lsl=0.4, usl=0.1)
    ... except pceq.InputError as error:
    ...     print(error)
    kpcs.gap: lsl 0.4 is not below usl 0.1; swap or mend them
    """


class ModelError(RuntimeError):
    """The model failed. `failures` lists each failed run as (parameter values, reason).

    Examples
    --------
    >>> import math, pceq
    >>> study = pceq.Study(lambda x: math.sqrt(x), [pceq.Parameter("x", -1)], [pceq.KPC("root")])
    >>> try:
    ...     pceq.analyze(study)
    ... except pceq.ModelError as error:
    ...     print(error.failures[0][0])
    {'x': -1.0}
    """

    def __init__(self, message: str, failures: Iterable[tuple[Mapping[str, float], str]] = ()) -> None:
        super().__init__(message)
        self.failures = list(failures)


def suggest(name: str, known: Iterable[str]) -> str:
    """The mend for an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    by_case = {choice.lower(): choice for choice in choices}
    stems = [choice for choice in by_case if len(choice) > 2 and str(name).lower().startswith(choice)]
    if stems:  # a key written out in full, such as "tolerance"
        return f"did you mean {by_case[max(stems, key=len)]!r}?"
    if close := get_close_matches(str(name).lower(), by_case, n=1):
        return f"did you mean {by_case[close[0]]!r}?"
    if not choices:
        return "there is none to choose from"
    return "choose from " + ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
