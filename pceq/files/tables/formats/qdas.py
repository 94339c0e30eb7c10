"""Q-DAS ASCII transfer files (.dfq), laid out as a long table: one measured value a row."""

import re
from collections import Counter, defaultdict
from pathlib import Path

from pceq.errors import InputError
from pceq.files.tables.cells import MAX_ROWS, Row, Sheet, Stored
from pceq.files.text import read_text
from pceq.messages import listed

_FIELD = re.compile(r"K([0-9]{4})(?:/([0-9]{1,6}))?(?:/[0-9/]*)?(?: (.*))?")
_NEXT_FEATURE, _NEXT_DETAIL = "\x0f", "\x14"
_VALUE, _ATTRIBUTE, _NUMBER, _NAME, _KIND, _SUBGROUP_SIZE = 1, 2, 2001, 2002, 2004, 8500
_COLUMNS = {"Nominal": 2101, "Target": 2100, "LSL": 2110, "USL": 2111, "Lower deviation": 2112}
_COLUMNS |= {"Upper deviation": 2113}
# The field that says what kind of limit each is. Kind 0 is none, and 2 a natural bound, such as 0 for runout.
_LIMIT_KINDS = {2110: 2120, 2112: 2120, 2111: 2121, 2113: 2121}
Fields = dict[int, dict[int, str]]


def is_qdas(start: bytes) -> bool:
    return bool(re.match(rb"\W*K(0100|[12][0-9]{3})(/[0-9]+)? ", start.replace(b"\0", b"")))


def read_qdas(path: Path) -> Sheet:
    """Each row has the number of the line that holds its value."""
    fields, values = _parse(path)
    described = {index: fields[0] | fields[index] for index in sorted({index for _, index, _ in values})}
    measured = {index: keys for index, keys in described.items() if keys.get(_KIND, "0") == "0"}
    if not measured:
        raise InputError(f"{path}: this Q-DAS file holds no measured values; export it as one .dfq file")
    names = {index: keys.get(_NAME) or keys.get(_NUMBER) or str(index) for index, keys in measured.items()}
    counts = Counter(names.values())
    names = {index: name if counts[name] == 1 else f"{name} ({index})" for index, name in names.items()}
    limits = {index: [_limit(keys, key) for key in _COLUMNS.values()] for index, keys in measured.items()}
    rows = [Row(line, [names[i], _number(text), *limits[i]]) for line, i, text in values if i in measured]
    notes = [f"Read {path} as a Q-DAS file; a row is a line of it."]
    if len(measured) < len(described):
        notes.append(f"Attribute characteristics skipped: {listed(described.keys() - measured.keys())}.")
    if sizes := {keys.get(_SUBGROUP_SIZE, "1") for keys in measured.values()} - {"", "0", "1"}:
        notes.append(f"The file states subgroups of {listed(sorted(sizes))}; use them with --subgroup.")
    return Sheet(str(path), [Row(0, ["Feature", "Value", *_COLUMNS]), *rows], tuple(notes))


def _parse(path: Path) -> tuple[Fields, list[tuple[int, int, str]]]:
    """The fields of each characteristic (0: of all), and each value with its line and its characteristic."""
    fields: Fields = defaultdict(dict)
    values: list[tuple[int, int, str]] = []
    latest: dict[int, int] = {}
    first = 1  # a line of values starts at the first characteristic of the part that was described last
    for line, text in enumerate(read_text(path)[0].split("\n"), 1):
        found = _FIELD.fullmatch(text.strip(" \t"))
        key, content = (int(found[1]), found[3] or "") if found else (_VALUE, text)
        if 1000 <= key < 2000 and values:
            first = max(latest) + 1
        if not content.strip():
            continue
        start = int(found[2]) if found and found[2] else first
        for index, item in enumerate(content.split(_NEXT_FEATURE), start):
            value, attribute, *_ = (part.strip() for part in [*item.split(_NEXT_DETAIL), ""])
            if key == _VALUE and item.strip():
                latest[index] = len(values)
                values.append((line, index, value))
            elif key == _ATTRIBUTE:
                attribute = value
            elif key >= 2000:
                fields[index][key] = value
            if key <= _ATTRIBUTE and attribute not in ("", "0") and index in latest:
                values[latest[index]] = (*values[latest[index]][:2], "n/a")  # only 0 marks a valid value
        if len(values) > MAX_ROWS:
            raise InputError(f"{path}: more than {MAX_ROWS:,} values; export fewer")
    return fields, values


def _limit(keys: dict[int, str], key: int) -> str:
    return "" if keys.get(_LIMIT_KINDS.get(key, 0)) in ("0", "2") else _number(keys.get(key, ""))


def _number(text: str) -> str:
    """The format groups no thousands, so a comma is a decimal mark."""
    pointed = re.sub(r"(?<=[eE][-+])0+(?=[0-9])", "", text.replace(",", "."))
    return Stored(pointed) if re.fullmatch(r"[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?", pointed) else text
