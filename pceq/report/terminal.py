"""A document as terminal text."""

import unicodedata
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from pceq.report.document import Document, Table, printable, shown

_TONES = {"good": "bold green", "bad": "bold red", "plain": "bold"}
_NEAR = 3  # rows on each side of a table's focus

# How the field's signs are written where an encoding lacks them.
_SPELLED = {"σ": "sigma", "±": "+/-", "≥": ">=", "≤": "<=", "∞": "inf", "°": "deg", "×": "x", "·": "*"}
_SPELLED |= {
    "µ": "u",
    "μ": "u",
    "Ø": "dia ",
    "²": "^2",
    "↑": "up",
    "↓": "down",
    "→": "->",
    "–": "-",
    "−": "-",
}


def encodable(text: str, encoding: str) -> str:
    """With each character that the encoding lacks spelled out, stripped of its accent, or escaped."""
    if _fits(text, encoding):
        return text
    return "".join(sign if _fits(sign, encoding) else _spelled(sign) for sign in text)


def _fits(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def _spelled(sign: str) -> str:
    bare = "".join(part for part in unicodedata.normalize("NFKD", sign) if not unicodedata.combining(part))
    return _SPELLED.get(sign, bare.encode("ascii", "backslashreplace").decode())


def _text(words: str, console: Console, style: str = "") -> Text:
    return Text(encodable(printable(words), console.encoding), style)


def show(
    document: Document, console: Console, *, whole: bool = False, rest: str = "in the full report"
) -> None:
    """The verdict, then the tables that support it. As Text, none of it is markup.

    `whole` shows every row of every table; otherwise `rest` says where the others are.
    """
    console.print(_text(document.title, console, "bold underline"))
    if document.verdict:
        console.print()
    for number, sentence in enumerate(document.verdict):
        console.print(
            _text(sentence, console, "" if number else _TONES[document.tone]),
            soft_wrap=not console.is_terminal,
        )
    for table in document.tables:
        if numbers := range(len(table.rows)) if whole else _brief(table):
            _show_table(table, numbers, console, rest)
    if runs := document.facts.get("model runs"):
        console.print()
        console.print(_text(f"Model runs: {runs}.", console, "dim"))


def _brief(table: Table) -> range:
    numbers = range(len(table.rows))
    if table.focus is None or len(numbers) <= 2 * _NEAR + 2:  # one row is shorter than the note of it
        return numbers[: table.brief]
    first = max(min(table.focus - _NEAR, len(numbers) - 2 * _NEAR - 1), 0)
    return numbers[first : first + 2 * _NEAR + 1]


def _show_table(table: Table, numbers: range, console: Console, rest: str) -> None:
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    rows, least = [table.rows[number] for number in numbers], 0
    for column, label in enumerate(table.header):
        words = " ".join(shown(cell) for cell in [label, *(row[column] for row in rows)])
        width = min(max(map(cell_len, encodable(words, console.encoding).split()), default=1), 40)
        justify: Any = "left" if table.is_text(column) else "right"
        drawn.add_column(_text(label, console), justify=justify, overflow="fold", min_width=width)
        least += width + 3
    for number, row in zip(numbers, rows, strict=True):
        drawn.add_row(
            *(_text(shown(cell), console) for cell in row), style="bold" if number == table.marked else ""
        )
    console.print()
    console.print(_text(table.title, console, "bold"))
    # Wider than the terminal rather than with a number cut in two.
    width, console.width = console.width, max(console.width, least) if console.is_terminal else 1000
    console.print(drawn, crop=False)
    console.width = width
    hidden = f"{len(table.rows) - len(rows):,} more {rest}. " * (len(rows) < len(table.rows))
    if hidden or table.note:
        console.print(
            _text((hidden + printable(table.note)).strip(), console, "dim"), soft_wrap=not console.is_terminal
        )
