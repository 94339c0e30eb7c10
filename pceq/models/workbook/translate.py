"""Rewrites a formula's tree so that IronCalc gives what Excel gives, and writes it as text.

Each rewrite mends a difference that is silent, and that may not show at the workbook's saved inputs.
"""

from pceq.models.workbook.book import Book
from pceq.models.workbook.cells import Area, Cell, FormulaError, quoted
from pceq.models.workbook.syntax import COMPARISONS, Call, Literal, Node, Operation

# How a file stores the operators of @A1:A9 and A1#.
OPERATORS = ("SINGLE", "ANCHORARRAY")
# Functions whose every argument is one value, and those whose first argument is.
_OF_VALUES = {
    *("ABS", "SIGN", "SQRT", "POWER", "EXP", "LN", "LOG", "LOG10", "MOD", "DEGREES", "RADIANS", "VALUE"),
    *("SIN", "COS", "TAN", "COT", "ASIN", "ACOS", "ATAN", "ATAN2", "SINH", "COSH", "TANH", "CONCATENATE"),
    *("ROUND", "ROUNDUP", "ROUNDDOWN", "INT", "TRUNC", "CEILING", "FLOOR", "EVEN", "ODD"),
    *("NOT", "ISBLANK", "ISERR", "ISERROR", "ISNA", "ISNUMBER", "ISTEXT"),
}
_OF_A_VALUE_FIRST = frozenset({"VLOOKUP", "HLOOKUP", "MATCH", "LOOKUP", "XLOOKUP", "XMATCH"})
# These hand on one of their arguments, which may be a range.
_CHOICES = frozenset({"IF", "CHOOSE", "IFERROR", "IFNA"})
# These take ranges whole, but unlike SUMPRODUCT they make no array of a calculation on ranges.
_OF_RANGES = frozenset({"SUM", "MIN", "MAX", "AVERAGE", "PRODUCT", "SUMSQ", "AND", "OR"})
# For each look-up: the place of the argument that asks for the nearest key, whether it does so by default,
# and the place of a separate range of results.
_LOOKUPS = {
    "VLOOKUP": (3, True, None),
    "HLOOKUP": (3, True, None),
    "MATCH": (2, True, None),
    "LOOKUP": (3, True, 2),
    "XLOOKUP": (4, False, 2),
    "XMATCH": (2, False, None),
}


def intersected(node: Node, cell: Cell, one_value: bool = True) -> Node:
    """Implicit intersection: where an ordinary formula needs one value of a range, it takes the one in line.

    IronCalc's own importer also does this inside SUMPRODUCT and to the ranges that IF hands on.
    """
    if isinstance(node, Area) and one_value:
        row = node.top if node.height == 1 else cell.row
        met = Cell(node.sheet, row, node.left if node.width == 1 else cell.column)
        return met.area if node.holds(met) else Literal("#VALUE!")
    if isinstance(node, Operation) and node.sign != ":":
        return Operation(node.sign, intersected(node.left, cell), intersected(node.right, cell))
    if not isinstance(node, Call) or not node.arguments:
        return node
    first, *rest = node.arguments
    if node.name in _OF_VALUES or node.name in _OF_RANGES:
        arguments = [intersected(item, cell, node.name in _OF_VALUES) for item in node.arguments]
    elif node.name in _CHOICES:
        arguments = [intersected(first, cell), *(intersected(item, cell, one_value) for item in rest)]
    elif node.name in _OF_A_VALUE_FIRST:
        arguments = [intersected(first, cell), *rest]
    elif node.name == "INDEX" and one_value and isinstance(first, Area) and len(rest) in (1, 2):
        arguments = [first, *_places_in_line(first, [intersected(item, cell) for item in rest], cell)]
    else:
        return node
    return Call(node.name, tuple(arguments))


def _places_in_line(area: Area, places: list[Node], cell: Cell) -> list[Node]:
    """To INDEX, row or column 0 is all of them, and one value of those is the one in line with the cell."""
    axes = [(area.height, cell.row - area.top + 1), (area.width, cell.column - area.left + 1)]
    axes = axes[1:] if len(places) == 1 == area.height else axes
    found = []
    for place, (size, in_line) in zip(places, axes, strict=False):
        own = Literal(str(in_line) if 1 <= in_line <= size else "#VALUE!")
        if size > 1 and place in (Literal(""), Literal("0")):
            place = own
        elif size > 1 and not (isinstance(place, Literal) and place.text.isdecimal()):
            place = Call("IF", (Operation("=", Call("TRUNC", (place,)), Literal("0")), own, place))
        found.append(place)
    return found


def mended(node: Node, book: Book) -> Node:
    """The same formula, in forms that IronCalc evaluates as Excel does."""
    if isinstance(node, Operation):
        return Operation(node.sign, mended(node.left, book), mended(node.right, book))
    if not isinstance(node, Call):
        return node
    node = Call(node.name, tuple(mended(item, book) for item in node.arguments))
    if node.name in ("AND", "OR") and len(node.arguments) > 1:
        return _without_short_cut(node)
    if node.name in ("SUMIF", "AVERAGEIF") and len(node.arguments) == 3:
        keys, criterion, terms = node.arguments
        if isinstance(keys, Area) and isinstance(terms, Area):  # Excel uses only the corner of the terms
            terms = terms._replace(bottom=terms.top + keys.height - 1, right=terms.left + keys.width - 1)
            return Call(node.name, (keys, criterion, terms))
    return _lookup(node, book) if node.name in _LOOKUPS else node


def _without_short_cut(call: Call) -> Node:
    """IronCalc stops at the argument that decides AND or OR, and so misses an error in a later one."""
    sign, neutral = ("*", "1") if call.name == "AND" else ("+", "0")
    areas = tuple(item for item in call.arguments if isinstance(item, Area))
    first: Node = Literal(neutral)
    for item in call.arguments:
        if not isinstance(item, Area):
            first = Operation(sign, first, Call(call.name, (item,)))
    if areas:
        first = Operation("+", first, Operation("*", Literal("0"), Call("SUM", areas)))
    return Call(call.name, (first, *areas))


def _lookup(call: Call, book: Book) -> Node:
    """Cut a look-up's range down to its keys.

    Excel passes over headings and empty cells. IronCalc takes an empty cell for zero, and so often finds
    the last row of a range that was drawn with room to grow.
    """
    place, by_default, results = _LOOKUPS[call.name]
    arguments = list(call.arguments)
    mode = arguments[place] if place < len(arguments) else Literal("1" if by_default else "0")
    exact = mode in (Literal(""), Literal("0"), Literal("FALSE"), Call("FALSE", ()))
    exact |= not by_default and mode == Literal("2")  # with wildcards
    if len(arguments) < 2 or not isinstance(table := arguments[1], Area):
        return call
    down = call.name == "VLOOKUP" or (call.name != "HLOOKUP" and table.height >= table.width)
    keys = book.used(table._replace(right=table.left) if down else table._replace(bottom=table.top))
    if not exact:  # a formula that gives "" now may give a number at other inputs
        keys = [key for key in keys if not (isinstance(text := book.value(key), str) and text)] or keys
    places = [key.row - table.top if down else key.column - table.left for key in keys]
    if not places:
        return call
    start, end = places[0], places[-1]
    if not exact and len(places) <= end - start:
        raise FormulaError(
            f"looks for the nearest key in {table}, which has empty cells or text between its keys; "
            "close the gaps, or ask for an exact match"
        )
    arguments[1] = _cut(table, down, start, end)
    if results is not None and results < len(arguments):
        if not isinstance(found := arguments[results], Area):
            return call
        along = found.height > 1 if call.name == "LOOKUP" else down  # LOOKUP pairs a row with a column too
        arguments[results] = _cut(found, along, start, end)
    cut = Call(call.name, tuple(arguments))
    return Operation("+", cut, Literal(str(start))) if start and call.name.endswith("MATCH") else cut


def _cut(area: Area, down: bool, start: int, end: int) -> Area:
    if down:
        return area._replace(top=area.top + start, bottom=area.top + end)
    return area._replace(left=area.left + start, right=area.left + end)


def written(node: Node, sheet: str) -> str:
    """The text of a formula on `sheet`.

    IronCalc files each formula under its own rendering of it, which drops some brackets, so that two
    different formulas can be taken for one. The parser has therefore made 0-x of -x and x/100 of x%, and
    the brackets that are still at risk become a function here.
    """
    if isinstance(node, Literal):
        return node.text
    if isinstance(node, Area):
        return node.address if node.sheet == sheet else f"{quoted(node.sheet)}!{node.address}"
    if isinstance(node, Call):
        parts = [written(item, sheet) for item in node.arguments]
        prefix = "_xlfn." if node.name in OPERATORS else ""
        return f"{prefix}{node.name or parts.pop(0)}({','.join(parts)})"
    if node.sign == ":":
        return ":".join(written(_corner(side), sheet) for side in (node.left, node.right))
    sides = []
    for side in (node.left, node.right):
        text = written(side, sheet)
        if isinstance(side, Operation):
            weak = side.sign in COMPARISONS and node.sign in ("&", *COMPARISONS)
            text = f"IF(TRUE,{text})" if weak or side.sign == "&" != node.sign else f"({text})"
        sides.append(text)
    return node.sign.join(sides)


def _corner(node: Node) -> Node:
    """One end of a range such as A1:INDEX(A1:A9,n). IronCalc takes only OFFSET there."""
    zero, one = Literal("0"), Literal("1")
    if isinstance(node, Area):
        return Call("OFFSET", (node, zero, zero))
    if not (isinstance(node, Call) and node.name == "INDEX" and len(node.arguments) in (2, 3)):
        return node
    area, *places = node.arguments
    if not isinstance(area, Area):
        return node
    if len(places) == 1:
        places = [one, *places] if area.height == 1 else [*places, one]
    down, across = (Operation("-", place, one) for place in places)
    # Unlike INDEX, OFFSET would leave the area without an error.
    inside = Operation("*", *(Operation(">=", place, one) for place in places))
    for place, size in zip(places, (area.height, area.width), strict=True):
        inside = Operation("*", inside, Operation("<", place, Literal(str(size + 1))))
    return Call("OFFSET", (area, Call("IF", (inside, down, Literal("#REF!"))), across, one, one))
