"""A document as terminal text."""

from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from pceq.report.document import Document, Table, printable, shown

_TONES = {"good": "bold green", "bad": "bold red", "plain": "bold"}


def show(document: Document, console: Console) -> None:
    """The tables, then the verdict, where the eye ends up. As Text, none of it is markup."""
    console.print(Text(printable(document.title), "bold underline"))
    for table in document.tables:
        if table.brief != 0:
            _show_table(table, console)
    console.print()
    for number, sentence in enumerate(document.verdict):
        console.print(
            Text(printable(sentence), "" if number else _TONES[document.tone]),
            soft_wrap=not console.is_terminal,
        )
    if runs := document.facts.get("model runs"):
        console.print(Text(f"Model runs: {runs}.", "dim"))


def _show_table(table: Table, console: Console) -> None:
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    rows, least = table.rows[: table.brief], 0
    for column, label in enumerate(table.header):
        words = " ".join(shown(cell) for cell in [label, *(row[column] for row in rows)]).split()
        width = min(max(map(cell_len, words), default=1), 40)
        justify: Any = "left" if table.is_text(column) else "right"
        drawn.add_column(Text(printable(label)), justify=justify, overflow="fold", min_width=width)
        least += width + 3
    for number, row in enumerate(rows):
        drawn.add_row(*(Text(shown(cell)) for cell in row), style="bold" if number == table.marked else "")
    console.print()
    console.print(Text(printable(table.title), "bold"))
    # Wider than the terminal rather than with a number cut in two.
    width, console.width = console.width, max(console.width, least) if console.is_terminal else 1000
    console.print(drawn, crop=False)
    console.width = width
    hidden = f"{len(table.rows) - len(rows):,} more in the full report. " * (len(rows) < len(table.rows))
    if hidden or table.note:
        console.print(Text(hidden + printable(table.note), "dim"))
