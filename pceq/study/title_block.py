"""What identifies a report: the fields of a drawing's title block."""

import datetime
from collections.abc import Mapping
from numbers import Integral
from typing import Any

from pceq.errors import InputError, suggest

FIELDS = ("part", "drawing", "revision", "author", "date")


def checked_title_block(given: Any) -> dict[str, str]:
    """As text, without the fields that are None. A revision may be a whole number, and a date a date."""
    if not isinstance(given, Mapping):
        raise InputError(f"title_block: write a table with any of the keys {', '.join(FIELDS)}")
    for key, value in given.items():
        if key not in FIELDS:
            raise InputError(f"title_block.{key}: unknown key; {suggest(str(key), FIELDS)}")
        if isinstance(value, bool) or not isinstance(value, str | Integral | datetime.date | None):
            raise InputError(f"title_block.{key}: {repr(value)[:40]} is not text; put it in quotes")
    return {key: str(given[key]) for key in FIELDS if given.get(key) is not None}
