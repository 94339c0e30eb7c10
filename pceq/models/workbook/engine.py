"""IronCalc, given only the cells that the outputs need. So nothing else in the file can stop it."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from pceq.errors import InputError, ModelError
from pceq.models.workbook.cells import Area, Cell, ErrorValue, Value
from pceq.models.workbook.syntax import Literal, walk
from pceq.models.workbook.trace import Trace
from pceq.models.workbook.translate import written

# IronCalc follows a chain of formulas by recursion, and some thousands of links overflow its stack.
# A first sheet of our own has it work out every chain in pieces of this length.
_LONGEST_CHAIN = 50
_FIRST_SHEET = "pceq order of calculation"


def import_ironcalc() -> Any:
    """The module, or an InputError with the install command."""
    try:
        import ironcalc
    except ImportError:
        raise InputError(
            'model: a workbook model needs IronCalc; run: pip install "pceq[workbook]"'
        ) from None
    return ironcalc


@cache
def knows(function: str) -> bool:
    """Whether IronCalc has a function. One that it has objects to the missing arguments, at worst."""
    if not re.fullmatch(r"[A-Z][A-Z0-9.]*", function):
        return False
    probe = import_ironcalc().create("probe")
    probe.update_cell_with_formula(0, 1, 1, f"={function}()")
    probe.evaluate()
    return probe.get_cell_value(0, 1, 1) != "#NAME?"


@dataclass(frozen=True)
class Program:
    """All that decides the results, as plain data: IronCalc's own models do not pickle."""

    sheets: tuple[str, ...]
    constants: dict[Cell, Value]
    #: Each after those that it reads: its text, and the area that it fills if it may give an array.
    formulas: dict[Cell, tuple[str, Area | None]]
    #: The cells to work out first.
    milestones: tuple[Cell, ...]


def compiled(trace: Trace, inputs: Iterable[Cell]) -> Program:
    """The program of a trace, without the values of its inputs. A spoilt cell gives #N/A."""
    book, cells, given = trace.book, [*trace.needed, *trace.possible], set(inputs)
    constants = {cell: book.value(cell) for cell in cells if cell not in given and not book.formula(cell)}
    formulas: dict[Cell, tuple[str, Area | None]] = {}
    for cell in cells:
        if cell in trace.spoilt:
            formulas[cell] = "#N/A", getattr(book.formula(cell), "area", None)
        elif step := trace.steps.get(cell):
            area = step.formula.area if step.formula.kind == "array" else None
            # An ordinary formula shows the first value of an array, where IronCalc would spill it.
            if step.formula.kind == "normal" and (step.may_read or any(map(_is_array, walk(step.tree)))):
                area = cell.area
            formulas[cell] = written(step.tree, cell.sheet), area
    lengths: dict[Cell | Area, int] = {}
    milestones = []
    for node, direct in trace.precedents.items():
        lengths[node] = 1 + max((lengths.get(other, 0) for other in direct), default=0)
        if lengths[node] >= _LONGEST_CHAIN and isinstance(node, Cell):
            milestones.append(node)
            lengths[node] = 0
    return Program(tuple(book.titles), constants, formulas, tuple(milestones))


def _is_array(node: object) -> bool:
    return (isinstance(node, Area) and node.size > 1) or (isinstance(node, Literal) and node.text[:1] == "{")


class Engine:
    """One IronCalc model, for one thread at a time."""

    def __init__(self, program: Program) -> None:
        ironcalc = import_ironcalc()
        self._model, self._error = ironcalc.create("pceq"), ironcalc.CellType.ErrorValue
        self._model.rename_sheet(0, _FIRST_SHEET)
        self._sheets = {title: index for index, title in enumerate(program.sheets, 1)}
        for title in program.sheets:
            self._model.add_sheet(title)
        for row, cell in enumerate(program.milestones, 1):
            self._model.update_cell_with_formula(0, row, 1, f"={written(cell.area, _FIRST_SHEET)}")
        for cell, value in program.constants.items():
            self.set(cell, value)
        for cell, (text, area) in program.formulas.items():
            if area:
                self._model.set_user_array_formula(*self.place(cell), area.width, area.height, f"={text}")
            else:
                self._model.update_cell_with_formula(*self.place(cell), f"={text}")

    def place(self, cell: Cell) -> tuple[int, int, int]:
        return self._sheets[cell.sheet], cell.row, cell.column

    def set(self, cell: Cell, value: Value) -> None:
        if isinstance(value, bool):
            self._model.update_cell_with_bool(*self.place(cell), value)
        elif isinstance(value, float):
            self._model.update_cell_with_number(*self.place(cell), value)
        elif isinstance(value, ErrorValue):
            self._model.update_cell_with_formula(*self.place(cell), f"={value}")
        elif value is not None:
            self._model.update_cell_with_text(*self.place(cell), value)

    def function(
        self, inputs: Iterable[Cell], outputs: Iterable[Cell]
    ) -> Callable[[Sequence[float]], list[Any]]:
        """From the inputs' values to the outputs', with an error as plain text. This is the inner loop."""
        setters = [partial(self._model.update_cell_with_number, *self.place(cell)) for cell in inputs]
        getters = [partial(self._model.get_cell_value, *self.place(cell)) for cell in outputs]

        def run(point: Sequence[float]) -> list[Value]:
            if not all(map(math.isfinite, point)):
                raise ModelError("a cell cannot hold an input that is not finite")
            for put, value in zip(setters, point, strict=True):
                put(value)
            self.recalculate()
            return [get() for get in getters]

        return run

    def recalculate(self) -> None:
        try:
            self._model.evaluate()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's, which no `except Exception` would catch
                raise
            raise ModelError(f"IronCalc could not recalculate the workbook: {error}") from None

    def value(self, cell: Cell) -> Value:
        value = self._model.get_cell_value(*self.place(cell))
        if isinstance(value, str) and self._model.get_cell_type(*self.place(cell)) == self._error:
            return ErrorValue(value)
        return value
