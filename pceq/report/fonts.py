"""Fonts for names in scripts that matplotlib's own font lacks, such as Chinese, Japanese and Korean."""

from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Tried first, as the usual sans-serif fonts of Linux, Windows and macOS; then every other installed font.
_USUAL = ("Noto Sans CJK", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "PingFang", "Hiragino Sans")


def cover_scripts(ax: "Axes") -> None:
    """Give each text on `ax` fallback fonts for the characters that its own font lacks."""
    from matplotlib import font_manager
    from matplotlib.text import Text

    for text in ax.findobj(Text):
        if wanted := {ord(character) for character in text.get_text() if not character.isascii()}:
            missing = wanted - _characters(font_manager.findfont(text.get_fontproperties()))
            families = [*text.get_fontfamily(), *_families_with(frozenset(missing))]
            text.set_fontfamily(list(dict.fromkeys(families)))


@cache
def _characters(path: str) -> frozenset[int]:
    from matplotlib.font_manager import get_font

    with suppress(OSError, RuntimeError):  # a font that has gone, or that FreeType cannot scale
        return frozenset(get_font(path).get_charmap())
    return frozenset()


@cache
def _families_with(missing: frozenset[int]) -> tuple[str, ...]:
    from matplotlib.font_manager import fontManager

    families = []
    for font in sorted(fontManager.ttflist, key=lambda font: (not font.name.startswith(_USUAL), font.name)):
        if not missing:
            break
        # A font of last resort claims every character, and draws a box for each.
        if "lastresort" not in font.name.lower().replace(" ", "") and missing & _characters(font.fname):
            families.append(font.name)
            missing -= _characters(font.fname)
    return tuple(families)
