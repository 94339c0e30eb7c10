"""An Excel workbook, recalculated by IronCalc."""

import os
import re
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError, ModelError, suggest
from pceq.models.base import Evaluation, PointModel
from pceq.models.support.curves import point_names
from pceq.models.workbook.book import Book
from pceq.models.workbook.cells import ADDRESS, Area, Cell, FormulaError, quoted, shown
from pceq.models.workbook.engine import Engine, import_ironcalc, knows
from pceq.models.workbook.syntax import parse as parse_formula
from pceq.models.workbook.trace import Trace
from pceq.models.workbook.verify import source_of, verified
from pceq.schema import Section, parse

MAX_OUTPUT_CELLS = 20_000
_NUMBERS = frozenset({float, bool})
# A cluster's worker may run several threads on one model.
_LOCK = threading.Lock()


class Cells(Section):
    inputs: dict[str, str]
    outputs: dict[str, str]


class Workbook(PointModel):
    """The formulas of an Excel workbook, recalculated with no Excel installed.

    The file is read once, here, and never written. It is first recalculated at its saved inputs, and every
    cell that an output needs must give the value that Excel saved. What could not be checked is in
    `notices`, and so among the warnings of every result.

    Parameters
    ----------
    file
        An .xlsx or .xlsm file.
    inputs
        By parameter name, the cell that takes its value: an address such as "Calc!D3", or a defined name.
    outputs
        By output name, the cell that holds it. A row or a column of cells gives the outputs "name[0]",
        "name[1]" and so on.

    Examples
    --------
    >>> import openpyxl, tempfile
    >>> book = openpyxl.Workbook()
    >>> book.active.append([20, 5, "=A1*B1"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     book.save(f"{folder}/plate.xlsx")
    ...     model = Workbook(f"{folder}/plate.xlsx", inputs={"width": "A1"}, outputs={"area": "C1"})
    >>> model(width=21)
    {'area': 105.0}
    """

    def __init__(
        self, file: str | os.PathLike[str], *, inputs: Mapping[str, str], outputs: Mapping[str, str]
    ) -> None:
        given = parse(Cells, {"inputs": inputs, "outputs": outputs}, "model")
        for key, table in given:
            if not table:
                raise InputError(f'model.{key}: there is none; add one, such as {{ length = "Sheet1!B2" }}')
        self._version = str(import_ironcalc().__version__)
        book = Book(Path(file))
        self._inputs = _input_cells(book, given.inputs)
        groups = {name: _output_cells(book, name, text) for name, text in given.outputs.items()}
        self._outputs = {label: cell for group in groups.values() for label, cell in group.items()}
        trace = Trace(book, self._outputs.values(), knows)
        cells = {name: list(group.values()) for name, group in groups.items()}
        try:
            self._program, doubts = verified(trace, self._inputs.values(), cells.values())
        except ModelError as error:
            raise InputError(f"{book.path.name}: {error}; simplify its formulas") from None
        doubts += self._check_links(trace, cells)
        self._precedents = trace.precedents
        self._engine: tuple[Engine, Callable[[list[float]], list[Any]]] | None = None
        self.file, self.inputs, self.outputs = book.path.absolute(), tuple(self._inputs), tuple(self._outputs)
        self.notices = tuple(f"{book.path.name}: {doubt}" for doubt in doubts)

    def run(self, point: Mapping[str, float]) -> Mapping[str, float]:
        results = self._recalculated([point[name] for name in self._inputs])
        return dict(zip(self._outputs, results, strict=True))

    def evaluate(self, values: Mapping[str, Array]) -> Evaluation:
        """As the base class does it, but with no dict for each run, which would cost as much as the run."""
        rows, failures = [], {}
        for row, point in enumerate(np.transpose([values[name] for name in self._inputs]).tolist()):
            try:
                rows.append(self._recalculated(point))
            except ModelError as error:
                rows.append([np.nan] * len(self._outputs))
                failures[row] = str(error)
        table = np.array(rows, dtype=float).reshape(len(rows), len(self._outputs))
        return Evaluation(dict(zip(self._outputs, table.T, strict=True)), failures)

    def _recalculated(self, point: list[float]) -> list[float]:
        with _LOCK:
            if self._engine is None:
                engine = Engine(self._program)
                self._engine = engine, engine.function(self._inputs.values(), self._outputs.values())
            engine, function = self._engine
            results = function(point)
            if _NUMBERS.issuperset(map(type, results)):
                return results
            name, cell = next(o for o in self._outputs.items() if type(engine.value(o[1])) not in _NUMBERS)
            cause = source_of(cell, self._precedents, engine.value)
            raise ModelError(f"{self.file.name}, {cell}: the output {name} gives {cause}")

    def identity(self) -> object:
        """Only what the outputs need, so that a new label or another saved input keeps the stored runs."""
        constants = [(str(cell), type(v).__name__, repr(v)) for cell, v in self._program.constants.items()]
        formulas = [(str(cell), text, str(area)) for cell, (text, area) in self._program.formulas.items()]
        places = [{name: str(cell) for name, cell in side.items()} for side in (self._inputs, self._outputs)]
        return self._version, constants, formulas, places

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_engine": None}

    def _check_links(self, trace: Trace, outputs: Mapping[str, list[Cell]]) -> list[str]:
        """Refuse an output that no input reaches, and warn of an input that reaches no output."""
        inputs, reached = set(self._inputs.values()), set[Cell | Area]()
        for node, direct in trace.precedents.items():
            step = trace.steps.get(node) if isinstance(node, Cell) else None
            if node in inputs or (step and step.may_read) or not reached.isdisjoint(direct):
                reached.add(node)
        for name, cells in outputs.items():
            if reached.isdisjoint(cells):
                raise InputError(
                    f"model.outputs.{name}: {cells[0].area.joined(cells[-1].area)} depends on none of the "
                    "inputs; check its address, and that its formula was not replaced by a value"
                )
        return [
            f"No output depends on the input {name} ({cell}), so its tolerance has no effect. "
            "Check its address."
            for name, cell in self._inputs.items()
            if cell not in trace.precedents
        ]


def locate(book: Book, reference: str, place: str) -> Area:
    """The area of an address or a defined name, as a user writes it."""
    sheet, mark, name = reference.strip().removeprefix("=").rpartition("!")
    if mark:
        sheets = [sheet[1:-1].replace("''", "'") if sheet.startswith("'") else sheet]
    elif re.fullmatch(ADDRESS, name) and (None, name.casefold()) not in book.names:
        sheets = book.titles
    elif (None, name.casefold()) in book.names:
        sheets = book.titles[:1]
        name = book.names[None, name.casefold()][1]  # and not a name of the first sheet's own
    else:
        sheets = [scope for scope, key in book.names if scope and key == name.casefold()] or book.titles[:1]
    if len(sheets) != 1:
        raise InputError(
            f'{place}: {reference!r} could be on several sheets; name one, as in "{quoted(sheets[0])}!{name}"'
        )
    if (title := book.title(sheets[0])) is None:
        raise InputError(f"{place}: there is no sheet {sheets[0]!r}; {suggest(sheets[0], book.titles)}")
    try:
        area = parse_formula(name, book, Cell(title, 1, 1))
    except (FormulaError, RecursionError) as error:
        mend = error if "unknown" in str(error) else 'cannot be read; write it as "Sheet1!B2"'
        raise InputError(f"{place}: {reference[:60]!r} {mend}") from None
    if not isinstance(area, Area):
        raise InputError(f'{place}: {reference[:60]!r} is not a cell; give an address, such as "Sheet1!B2"')
    return area


def _input_cells(book: Book, references: Mapping[str, str]) -> dict[str, Cell]:
    names: dict[Cell, str] = {}
    for name, reference in references.items():
        area = locate(book, reference, place := f"model.inputs.{name}")
        cell, value = area.first, book.value(area.first)
        # A name for merged cells covers them all, and only the first holds anything.
        if area.size > 1 and book.used(area) != [cell]:
            raise InputError(f"{place}: {area} is a range; give one cell for each parameter")
        if book.formula(cell):
            raise InputError(
                f"{place}: {cell} holds a formula, which an input would replace; "
                "name a cell that the formula reads, or type a number there"
            )
        if not isinstance(value, float):
            raise InputError(
                f"{place}: {cell} holds {shown(value)}; check the address, or type a number there"
            )
        if names.setdefault(cell, name) != name:
            raise InputError(f"{place}: {cell} is the cell of {names[cell]} already; give each its own")
    return {name: cell for cell, name in names.items()}


def _output_cells(book: Book, name: str, reference: str) -> dict[str, Cell]:
    area = locate(book, reference, place := f"model.outputs.{name}")
    if area.size == 1 or book.used(area) == [area.first]:
        return {name: area.first}
    if min(area.height, area.width) > 1 or area.size > MAX_OUTPUT_CELLS:
        raise InputError(
            f"{place}: {area} is too large; give a cell, or one row or column of up to {MAX_OUTPUT_CELLS:,}"
        )
    return dict(zip(point_names(name, area.size), area.cells(), strict=True))
