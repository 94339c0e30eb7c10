"""What the sentences of every floor share."""

from collections.abc import Iterable

#: What starts a note that the user must not miss.
WARNING = "Warning: "


def listed(items: Iterable[object], most: int = 12) -> str:
    """The first few, and how many are left out."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + f" and {len(texts) - most:,} more" * (len(texts) > most)
