"""What the store reuses, and what it refuses."""

import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from pceq.errors import InputError
from pceq.models import Command, Expression, Function
from pceq.runs.runner import Progress, Runner
from pceq.runs.store import export_rows

POINTS = np.array([[0.1, 2.0], [1 / 3, 5.0]])


@pytest.fixture
def store(tmp_path):
    path = tmp_path / "s.runs.sqlite"
    with Runner(Expression({"y": "a * b"}), "ab", {"store": True}, path) as gate:
        gate.run(POINTS)
    return path


def stored(model, path, points=POINTS, names="ab"):
    with Runner(model, names, {"store": path}, path.with_name("unused")) as gate:
        return gate.run(points), gate.progress


def test_the_key_is_exactly_what_the_model_reads(store):
    model = Expression({"y": "a * b"})
    shuffled = np.array([[2.0, 9.0, 0.1], [2.0, 8.0, 0.1], [5.0, 9.0, 1 / 3]])
    done, progress = stored(model, store, shuffled, ["b", "unread", "a"])
    assert done.outputs["y"].tolist() == [0.1 * 2, 0.1 * 2, 1 / 3 * 5] and progress == Progress(reused=3)
    assert stored(model, store, np.nextafter(POINTS, 9))[1] == Progress(done=2)
    assert stored(Expression({"y": "a + b"}), store)[1] == Progress(done=2)


def test_a_command_is_stored_until_its_files_change(tmp_path):
    (first := tmp_path / "first").mkdir()
    script = "print(eval(open('deck').read()) + int(open('offset').read()))"
    for name, text in {"solver.py": script, "deck": "{{a}} * {{b}}", "offset": "0"}.items():
        (first / name).write_text(text, encoding="utf-8")

    def build(folder, **options):
        command, outputs = [sys.executable, "-S", "solver.py"], {"y": {"regex": r"\S+"}}
        return Command(
            command, templates=["deck"], files=["offset"], outputs=outputs, folder=folder, **options
        )

    def result(model):
        with Runner(model, "ab", {}, tmp_path / "runs") as gate:
            return gate.run(np.array([[2.0, 3.0]])).outputs["y"][0], gate.progress.done

    assert result(build(first)) == (6, 1)
    model = build(moved := shutil.move(first, tmp_path / "moved"), timeout=99, retries=5)
    assert result(model) == (6, 0)
    for name, text, value in [
        ("deck", "{{a}} + {{b}}", 5),
        ("offset", "10", 15),
        ("solver.py", "print(1)", 1),
    ]:
        (moved / name).write_text(text, encoding="utf-8")
        assert result(model) == (value, 1)


def test_an_edit_during_a_study_does_not_reach_it(tmp_path):
    (deck := tmp_path / "deck.py").write_text("print({{a}})", encoding="utf-8")
    model = Command([sys.executable, "-S", "deck.py"], templates=[deck], outputs={"y": {"regex": r"\S+"}})
    with Runner(model, "a", {}, tmp_path / "runs") as gate:
        gate.run(np.array([[1.0]]))
        deck.write_text("print(-{{a}})", encoding="utf-8")
        assert gate.run(np.array([[2.0]])).outputs["y"].tolist() == [2]


def test_failed_runs_are_recorded_tried_again_and_exported(tmp_path, monkeypatch):
    def model(a, b):
        import os

        return {"a": a + b / int(os.environ["LICENCES"]) if b == 5 else a}

    path = tmp_path / "new folder" / "runs"
    for licences, expected in [("0", Progress(done=2, failed=1)), ("1", Progress(done=1, reused=1))]:
        monkeypatch.setenv("LICENCES", licences)
        assert stored(Function(model), path)[1] == expected
    header, rows = export_rows(path)
    assert header == ["model", "finished", "seconds", "failure", "a", "b", "a (output)"]
    assert [row[3:] for row in rows] == [
        [None, 0.1, 2, 0.1],
        ["ZeroDivisionError: float division by zero", 1 / 3, 5, None],
        [None, 1 / 3, 5, 1 / 3 + 5],
    ]


def sql(statement):
    def spoil(path):
        with closing(sqlite3.connect(path)) as db, db:
            db.execute(statement)

    return spoil


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (sql("PRAGMA user_version = 2"), "has format 2.*upgrade pceq"),
        (sql("PRAGMA application_id = 0"), "not a pceq run store"),
        (sql("DROP TABLE runs"), "damaged"),
        (lambda path: path.write_bytes(b"x"), "damaged"),
        (lambda path: path.write_bytes(b"my notes\n" * 999), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:6000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:4096] + bytes(8192)), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b'"y": 0.2', b'"y": 0.3')), "checksum"),
    ],
)
def test_a_newer_or_damaged_store_is_refused_and_left_alone(store, spoil, message):
    spoil(store)
    before = store.read_bytes()
    with pytest.raises(InputError, match=message):
        stored(Expression({"y": "a * b"}), store)
    with pytest.raises(InputError, match=message):
        export_rows(store)
    assert store.read_bytes() == before


def test_export_makes_no_store(tmp_path):
    with pytest.raises(InputError, match="no such run store"):
        export_rows(tmp_path / "absent")
    assert not list(tmp_path.iterdir())


def test_the_solver_runs_in_a_store_of_format_1_are_reused(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "old.runs.sqlite")) as database:
        database.executescript(Path(__file__).with_name("store_v1.sql").read_text(encoding="utf-8"))
    (tmp_path / "solver.py").write_bytes(b"a, b = map(float, open('deck').read().split())\nprint(a / b)\n")
    (tmp_path / "deck").write_bytes(b"{{a}} {{b}}\n")
    outputs = {"y": {"regex": r"\S+"}}
    model = Command(["{{python}}", "solver.py"], templates=["deck"], outputs=outputs, folder=tmp_path)
    done, progress = stored(model, path)
    assert done.outputs["y"].tolist() == [0.1 / 2, 1 / 3 / 5] and progress == Progress(reused=2)
    assert len(export_rows(path)[1]) == 2
