"""One known stack, dressed at random. A reader may refuse a sheet, but never give another number."""

import random
import re

import pytest

import pceq

#: name, nominal, half-width and direction, in mm. The gap is 0.5 ± 0.65, and its limits are 0.2 and 0.9.
PARTS = [("case", 80, 0.3, 1), ("hub", 50, 0.2, -1), ("ring", 25.5, 0.1, -1), ("shim", 4, 0.05, -1)]
WORDS = [  # name, nominal, tol, plus, minus, min, max, direction, two limits, a requirement, a total
    "Part|Nominal|Tol|+Tol|-Tol|Min|Max|Direction|LSL|USL|Required gap|Total",
    "Component|Basic size|±|Upper deviation|Lower deviation|Minimum|Maximum|Sign|Lower limit|Upper limit"
    "|Allowed end play|Sum",
    "Bauteil|Nennmaß|Toleranz|oberes Abmaß|unteres Abmaß|Mindestmaß|Höchstmaß|Richtung|USG|OSG|Vorgabe|Summe",
    "Pièce|Cote nominale|Tolérance|ES|EI|Min|Max|Sens|Limite inférieure|Limite supérieure|Jeu requis|Total",
    "Pieza|Cota nominal|Tolerancia|Tol +|Tol -|Min|Max|Sentido|Límite "
    "inferior|Límite superior|Requisito|Suma",
    "名称|名义尺寸|公差|上偏差|下偏差|Min|Max|方向|下限|上限|要求|合计",
]
TITLES = [["Gearbox end play"], ["Drawn:", "2024-01-05"], ["Rev", "3"], ["Project 4711", "", "sheet 1"], []]
NOTATIONS = ["tol", "signed tol", "pair", "one-sided", "limits", "one cell", "limits in a cell", "microns"]


def size_cells(notation, nominal, tol):
    return {
        "tol": {1: f"{nominal:g}", 2: f"{tol:g}"},
        "signed tol": {1: f"{nominal:g}", 2: f"+/-{tol:g}"},
        "microns": {1: f"{nominal:g}", 2: f"{1000 * tol:g}"},
        "pair": {1: f"{nominal:g}", 3: f"{tol:g}", 4: f"-{tol:g}"},
        "one-sided": {1: f"{nominal + (tol if nominal > 0 else -tol):g}", 3: "0", 4: f"-{2 * tol:g}"},
        "limits": {5: f"{nominal - tol:g}", 6: f"{nominal + tol:g}"},
        "one cell": {1: f"{nominal:g} ±{tol:g}"},
        "limits in a cell": {1: f"{nominal - tol:g}~{nominal + tol:g}"},
    }[notation]


def dressed(draw):
    """Rows of text, the numbers of the hidden ones, and whether the limits are stated."""
    words, notation = draw.choice(WORDS).split("|"), draw.choice(NOTATIONS)
    directed = notation.startswith("limits") or draw.random() < 0.7
    signs = draw.choice([("+", "-"), ("1", "-1"), ("plus", "minus")])
    header = {key: words[key] for key in (0, *size_cells(notation, 1, 1), *[7] * directed)}
    if notation == "microns" or draw.random() < 0.3:
        header |= {key: f"{words[key]} (mm)" for key in header.keys() - {0, 7}}
        header |= {2: f"{words[2]} [µm]"} if notation == "microns" else {}
    body = [
        {0: name, 7: signs[sign < 0], 9: "checked"}
        | size_cells(notation, size * (1 if directed else sign), tol)
        for name, size, tol, sign in draw.sample(PARTS, len(PARTS))
    ]
    ghost = {0: "old ring", 7: "+"} | size_cells(notation, 29, 0.1)
    if draw.random() < 0.3:
        body.insert(draw.randrange(len(body)), ghost)
    if draw.random() < 0.15:
        body.insert(draw.randrange(len(body)), {})
    if draw.random() < 0.4:
        body.append({0: words[11]} | size_cells(notation, 0.5, 0.65))
    header |= {9: "Remarks"} if draw.random() < 0.3 else {}
    order = [0, *draw.sample(sorted(header.keys() - {0}), len(header) - 1)]
    limits = [[words[8], "0.2"], [words[9], "0.9"]]
    place = draw.choice(["none", "above", "below", "row", "cell"])
    body += [{}] * draw.randrange(2)
    if place == "row":
        body.append({0: words[10]} | size_cells(notation, 0.55, 0.35))
    above = [*draw.sample(TITLES, draw.randrange(4)), *limits * (place == "above")]
    above += [[f"{words[10]}: 0.2 - 0.9"]] * (place == "cell") + [[]] * draw.randrange(2)
    table = [[row.get(key, "") for key in order] for row in (header, *body)]
    margin = [""] * draw.randrange(3)
    rows = [margin + row for row in (*above, *table, *limits * (place == "below"))]
    return rows, [number for number, row in enumerate(rows, 1) if "old ring" in row], place != "none"


def as_text(draw, rows):
    separator, comma = draw.choice([(",", False), (";", True), (";", False), ("\t", True), ("\t", False)])
    width = max(map(len, rows))
    text = "\n".join(separator.join(row + [""] * (width - len(row))) for row in rows)
    return text.replace(".", ",") if comma else text


def test_random_layouts_give_the_right_value_or_name_the_cell(sheet):
    count, refused = 400, 0
    for seed in range(count):
        draw = random.Random(seed)
        rows, hidden, limited = dressed(draw)
        kind = "xlsx" if seed % 10 == 0 else "ods" if hidden else "csv"
        path = sheet(as_text(draw, rows) if kind == "csv" else rows, kind, hidden=hidden)
        try:
            study = pceq.load(path, hidden="skip")
        except pceq.InputError as error:
            assert re.search(r"cell [A-Z]\d+|row \d+", str(error)), (seed, error)
            refused += 1
            continue
        parts = {p.name: (p.centre, p.half_width) for p in study.parameters}
        assert parts == {name: pytest.approx((size, tol)) for name, size, tol, _ in PARTS}, (seed, rows)
        gap = study.adapter(**{name: centre for name, (centre, _) in parts.items()})["gap"]
        assert gap == pytest.approx(0.5), (seed, rows)
        limits = (study.kpcs[0].lsl, study.kpcs[0].usl)
        assert limits == (pytest.approx((0.2, 0.9)) if limited else (None, None)), (seed, rows, study.notes)
    assert refused <= 0.05 * count
