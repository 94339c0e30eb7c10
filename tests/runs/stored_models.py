"""A small model of each kind, and a store of their runs by whichever pceq is on the path.

To record a release, run this with that release on PYTHONPATH: `python stored_models.py store_X.sql`.
A record is never rewritten. Nor is a model here, since any edit gives it another fingerprint.
"""

import runpy
import sqlite3
import sys
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import openpyxl

import pceq
from pceq import models

SCRIPT = b"""from pceq.models import Expression, Loop
from pceq.models.base import PointModel

def ratio(a, b):
    return {"y": a / b}

product = Expression({"y": "a * b"})
root = Loop(unknowns={"x": 1}, equations={"root": "x**2 - a"}, outputs={"y": "x"})

def nested(a, b):
    return {"y": product(a=a, b=b)["y"] + root(a=a)["y"]}

class Adapter(PointModel):
    def run(self, point):
        return {"y": point["a"] - point["b"]}
"""


def expression(folder):
    return models.Expression({"y": "a * b"})


def linear(folder):
    return models.Linear([[1, -2]], inputs=["a", "b"], outputs=["y"])


def loop(folder):
    return models.Loop(unknowns={"x": 1}, equations={"root": "x**2 - a * b"}, outputs={"y": "x"})


def stations(folder):
    return models.Stations({"weld": {"B": [[1, 2]], "inputs": ["a", "b"], "C": [[1]], "outputs": ["y"]}})


def frame(folder):
    return models.Frame(
        materials={"steel": {"E": 206e3}},
        sections={"tube": {"shape": "box", "width": 40, "height": 40, "wall": "b"}},
        nodes={"root": [0, 0], "tip": [800, 0]},
        members={"arm": {"nodes": ["root", "tip"], "material": "steel", "section": "tube"}},
        supports={"root": {"hold": "fixed", "error": {"dy": "a"}}},
        outputs={"y": {"node": "tip", "displacement": "uy"}},
    )


def assembly(folder):
    face = {"type": "plane", "at": [0, 0, 0], "normal": [0, 0, 1], "along": [1, 0, 0], "size": [100, 60]}
    return models.Assembly(
        parts={"base": {"top": face | {"profile": "seat"}}},
        outputs={"y": {"point": "base.top", "direction": [0, 0, 1]}},
    )


def command(folder):
    (folder / "solver.py").write_bytes(b"a, b = map(float, open('deck').read().split())\nprint(a / b)\n")
    (folder / "deck").write_bytes(b"{{a}} {{b}}\n")
    outputs = {"y": {"regex": r"\S+"}}
    return models.Command(["{{python}}", "solver.py"], templates=["deck"], outputs=outputs, folder=folder)


def workbook(folder):
    book = openpyxl.Workbook()
    book.active.append([3, 2, "=A1*B1"])
    book.save(folder / "book.xlsx")
    inputs = {"a": "Sheet!A1", "b": "Sheet!B1"}
    return models.Workbook(folder / "book.xlsx", inputs=inputs, outputs={"y": "Sheet!C1"})


def script(folder):
    (folder / "model.py").write_bytes(SCRIPT)
    return runpy.run_path(str(folder / "model.py"), run_name="model")


def function(folder):
    return script(folder)["ratio"]


def function_of_models(folder):
    return script(folder)["nested"]


def own_adapter(folder):
    return script(folder)["Adapter"]()


MODELS = [expression, linear, loop, stations, frame, assembly, command, workbook]
MODELS += [function, function_of_models, own_adapter]


def setting(build):
    """What a fingerprint rightly depends on besides the model: Python's bytecode, or the engine."""
    if build in (function, function_of_models, own_adapter):
        return f"{build.__name__} with {sys.implementation.cache_tag}"
    if build is workbook:
        return f"workbook with IronCalc {version('ironcalc')}"
    return build.__name__


def analyse(build, folder, store):
    """RSS draws no sample, so its points are the same on every machine."""
    parameters = [pceq.Parameter("a", 3, sigma=0.25), pceq.Parameter("b", 2, sigma=0.125)]
    if build is assembly:
        parameters = [pceq.Parameter("seat", zone=0.25)]
    study = pceq.Study(build(folder), parameters, [pceq.KPC("y")])
    return pceq.analyze(study, method=pceq.RSS(), store=store)


def record(path):
    lines = ["-- Runs of each kind of model. Every later release must reuse them."]
    with tempfile.TemporaryDirectory() as name:
        store = Path(name, "old.runs.sqlite")
        for build in MODELS:
            if build in (assembly, workbook) and not hasattr(models, build.__name__.title()):
                continue
            analyse(build, Path(name), store)
            lines.append(f"-- holds: {setting(build)}")
        with closing(sqlite3.connect(store)) as database:
            for pragma in ("application_id", "user_version"):
                (value,) = database.execute(f"PRAGMA {pragma}").fetchone()
                lines.append(f"PRAGMA {pragma} = {value};")
            lines += database.iterdump()
    with open(path, "x", encoding="utf-8") as file:
        file.write("\n".join(lines) + "\n")


if __name__ == "__main__":
    record(sys.argv[1])
