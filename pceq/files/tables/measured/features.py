"""Tells the features of a long table apart, so that two are never pooled in silence."""

import re
from itertools import islice

import numpy as np

from pceq.arrays import Array
from pceq.errors import InputError
from pceq.files.tables.cells import Row, quoted
from pceq.files.tables.measured.columns import FEATURE, Columns, is_missing
from pceq.files.tables.measured.limits import limit_columns
from pceq.files.tables.notation.numbers import Numbers, is_number
from pceq.messages import WARNING, listed

MAX_FEATURES = 1000
#: Headers that tell when, where or by whom one feature was made or measured.
PROCESS_LABELS = re.compile(
    r"(?i)(subgroup|group|sample|batch|lot|los|charge|shift|schicht|operator|inspector|prüfer|machine|"
    r"maschine|line|cavity|nest|date|datum|time|zeit|day|week|trial|status|result|notes?|comments?|remarks?)"
    r"( ?(no|nr|number|id|#))?"
)
#: Two groups are no one process if their medians lie this many σ within apart: their values do not overlap.
_APART = 6.0
Groups = dict[str, list[Row]]


def split_features(
    table: Columns, positions: list[int], subgroup: int | None, by: str | None, numbers: Numbers
) -> Groups:
    """The rows of each feature, by name; "" names the only one. `by=""` pools all."""
    if by == "":
        return {"": table.rows}
    if len(positions) > 1 and _lie_apart([_sample(table, table.rows, i, numbers) for i in positions]):
        table.notes.append(
            f"{WARNING}these columns lie far apart, and may be different features; read one at a time."
        )
    groups = {"": table.rows}
    limits = [i for role, i in limit_columns(table).items() if role not in ("min", "max")]
    chosen = [table.find(name.strip(), "--by") for name in by.split(",")] if by else []
    taken = {*positions, subgroup, *limits, *chosen, *(i - side for i in table.panel() for side in (0, 1))}
    labels = [i for i in table.names if i not in taken]
    labels.sort(key=lambda i: not FEATURE.fullmatch(table.names[i]))
    for position in (*chosen, *labels, *limits):
        name = quoted(table.names[position])
        split: Groups = {}
        for feature, rows in groups.items():
            parts = _grouped(rows, position)
            forced = position in chosen or (position in limits and len(parts) > 1)
            if forced or _are_features(table, position, parts, positions[0], numbers):
                split |= {f"{feature} {label}".strip(): part for label, part in parts.items()}
            else:
                split[feature] = rows
        if len(split) > MAX_FEATURES:
            raise InputError(
                f"{table.sheet.source}: {name} gives more than {MAX_FEATURES:,} features; choose some with "
                "--where"
            )
        if len(split) > len(groups):
            mend = "" if position in chosen else ' Choose one with --where, or pool them with --by "".'
            table.notes.append(f"Each value of {name} is a feature of its own.{mend}")
        groups = split
    if list(groups) == [""]:
        named = (
            table.rows[0].text(i)
            for i in labels
            if FEATURE.fullmatch(table.names[i]) and len(_grouped(table.rows, i)) == 1
        )
        return {next(named, ""): table.rows}
    return groups


def _grouped(rows: list[Row], position: int) -> Groups:
    """An empty cell belongs to the label above it."""
    groups: Groups = {}
    spellings: dict[str, str] = {}
    label = next((str(row.text(position)) for row in rows if row.text(position)), "")
    for row in rows:
        label = str(row.text(position)) or label
        groups.setdefault(spellings.setdefault(label.casefold(), label), []).append(row)
    return groups


def _are_features(table: Columns, position: int, groups: Groups, measured: int, numbers: Numbers) -> bool:
    name, count = table.names[position], sum(map(len, groups.values()))
    if not 1 < len(groups) <= count / 2:
        return False
    if FEATURE.fullmatch(name) and not any(re.search(r"^\W*[0-9]*[.,][0-9]+$", label) for label in groups):
        return True
    if any(is_number(label) and not label.isdigit() for label in groups):
        return False  # another measurement
    apart = _lie_apart(
        [_sample(table, rows, measured, numbers) for rows in islice(groups.values(), MAX_FEATURES)]
    )
    of_process = PROCESS_LABELS.fullmatch(name) or all(re.match(r"[0-9]+[-/:.]", label) for label in groups)
    if apart and not of_process:
        return True
    wordy = not all(label.isdigit() for label in groups)
    if apart or (wordy and not of_process):
        note = (
            f"{WARNING}the values of {listed(map(quoted, groups), 4)} under {quoted(name)} are pooled"
            f"{', though they lie far apart' * apart}; take each apart with --by {quoted(name)}, "
            'or confirm with --by "".'
        )
        table.notes += [note] * (note not in table.notes)
    return False


def _sample(table: Columns, rows: list[Row], position: int, numbers: Numbers) -> Array:
    cells = (table.sheet.cell(row, position) for row in rows)
    return np.array([numbers.read(cell) for cell in cells if not is_missing(cell.text)])


def _lie_apart(samples: list[Array]) -> bool:
    samples = [sample for sample in samples if len(sample) > 1]
    if len(samples) < 2:
        return False
    within = np.sqrt(np.median([sample.var(ddof=1) for sample in samples]))
    return bool(
        within and np.diff(np.sort([np.median(sample) for sample in samples])).max() > _APART * within
    )
