"""The stored runs that a task may start from."""

import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pceq
from pceq import KPC, Parameter, Study
from pceq.models import Command, Expression
from pceq.runs.store import Store, export_rows
from pceq.surrogate.evaluation import job as job_module
from pceq.surrogate.evaluation.job import open_job
from pceq.surrogate.evaluation.task import task_digest

A = Parameter("a", 3, sigma=0.5)
B = Parameter("b", 0.1, sigma=0.25)
STUDY = Study(Expression({"y": "a * b + c"}), [A, B, Parameter("c", 1)], [KPC("y", usl=9)])


@pytest.fixture
def store(tmp_path):
    return tmp_path / "s.runs.sqlite"


def sample(count, seed=0):
    return np.random.default_rng(seed).normal([3, 0.1], [0.5, 0.25], (count, 2))


def ordered(points):
    return sorted(points.tolist())


def pay(store, points, study=STUDY):
    with open_job(study, 0, {"store": store}) as job:
        return job.run_physical(job.inputs.embed(points), tolerate=True)


def start(store, study=STUDY, purpose="analyze", seed=0):
    """A task's points, which must cost no run."""
    with open_job(study, seed, {"store": store}) as job:
        points = job.stored_points(purpose)
        assert job.counts == (0, 0)
        if len(points):
            job.run_physical(job.inputs.embed(points))
            assert job.counts[0] == 0
        return points.tolist()


def test_no_store_gives_no_points_and_no_file(store):
    for option in (False, store):
        with open_job(STUDY, 0, {"store": option}) as job:
            assert job.stored_points("analyze").shape == (0, 2)
    assert not store.exists()


def test_a_task_keeps_its_start_and_another_sees_later_runs(store):
    pay(store, sample(5))
    assert start(store) == ordered(sample(5))
    pay(store, sample(9))
    assert start(store) == ordered(sample(5))
    assert start(store, seed=1) == start(store, purpose="optimize") == ordered(sample(9))


@pytest.mark.parametrize("has_file", [False, True])
def test_a_task_that_began_with_nothing_resumes_with_nothing(store, has_file):
    if has_file:
        Store(store).close()
    with open_job(STUDY, 0, {"store": store}) as job:
        job.stored_points("analyze")
        job.run_physical(job.inputs.embed(sample(5)))
        assert not len(job.stored_points("analyze"))
    assert start(store) == []


@pytest.mark.parametrize("interrupted", [False, True])
def test_its_own_earlier_runs_are_left_out(store, interrupted):
    pay(store, sample(5))
    if interrupted:
        pay(store, sample(3, seed=1)[:2])
    with open_job(STUDY, 0, {"store": store}) as job:
        job.run_physical(job.inputs.embed(sample(3, seed=1)))
        assert job.stored_points("analyze").tolist() == ordered(sample(5))


def test_the_start_outlives_renumbered_and_deleted_runs(store):
    pay(store, sample(5))
    start(store)
    with closing(sqlite3.connect(store)) as database, database:
        database.execute("DELETE FROM runs WHERE id = 5")
        database.execute("UPDATE runs SET id = 99 WHERE id = 1")
    pay(store, sample(3, seed=1))
    assert start(store) == ordered(sample(4))


def test_only_the_newest_runs_are_taken(store, monkeypatch):
    monkeypatch.setattr(job_module, "MOST_STORED_ASSEMBLIES", 4)
    pay(store, sample(9))
    assert start(store) == ordered(sample(9)[5:])


def test_constants_and_the_model_must_match_and_unread_variables_get_their_means(store):
    pay(store, sample(5))
    assert start(store, STUDY.with_tolerances({}, {"c": 2})) == []
    assert start(store, replace(STUDY, model=Expression({"y": "a + b + c"}))) == []
    more = replace(STUDY, parameters=[Parameter("u", 7, sigma=1), B, A, Parameter("c", 2, sigma=1)])
    assert start(store, more) == sorted([7, b, a, 1] for a, b in sample(5).tolist())


def patchy(a, b):
    if a > 3.5:
        raise ValueError("no solution")
    return {"y": a * b, "z": a} if b > 0.2 else {"z": a}


def test_failed_and_incomplete_runs_are_left_out(store):
    study = Study(patchy, [A, B], [KPC("y")])
    points = sample(40)
    pay(store, points, study)
    assert start(store, study) == ordered(points[(points[:, 0] <= 3.5) & (points[:, 1] > 0.2)])


def test_a_bare_number_answers_to_the_kpc(store):
    study = Study(lambda a, b: a * b, [A, B], [KPC("y")])
    pay(store, sample(5), study)
    assert start(store, study) == ordered(sample(5))


@pytest.mark.parametrize(
    "conditions",
    [
        {"hot": {"a": 1000.1, "c": 2}},
        {"cold": {"c": -40}, "hot": {"c": 120}},
        {"one": {"a": 1000.1, "b": 0.3}, "two": {"a": 0.7, "b": -77.7}, "three": {"b": 13.1}},
    ],
)
def test_an_assembly_needs_its_run_under_every_condition(store, conditions):
    study = replace(STUDY, conditions=conditions)
    pay(store, sample(300), study)
    pay(store, sample(5, seed=1), replace(STUDY, conditions={"other": {"c": -40}}))
    np.testing.assert_allclose(start(store, study), ordered(sample(300)), rtol=0, atol=1e-12)


def test_a_changed_model_starts_from_nothing(store, monkeypatch):
    def model(a, b):
        import os

        return a * b + float(os.environ["PCEQ_TEST_OFFSET"])

    study = Study(model, [A, B], [KPC("y")])
    monkeypatch.setenv("PCEQ_TEST_OFFSET", "0")
    pay(store, sample(5), study)
    assert start(store, study) == ordered(sample(5))
    monkeypatch.setenv("PCEQ_TEST_OFFSET", "1")
    assert start(store, study) == []
    pay(store, sample(2, seed=1), study)
    monkeypatch.setenv("PCEQ_TEST_OFFSET", "0")
    assert start(store, study) == ordered(sample(5))


def test_a_store_of_format_1_gives_its_runs_and_stays_one(store, tmp_path):
    with closing(sqlite3.connect(store)) as database:
        database.executescript(Path(__file__).with_name("store_v1.sql").read_text(encoding="utf-8"))
    before = export_rows(store)
    (tmp_path / "solver.py").write_bytes(b"a, b = map(float, open('deck').read().split())\nprint(a / b)\n")
    (tmp_path / "deck").write_bytes(b"{{a}} {{b}}\n")
    outputs = {"y": {"regex": r"\S+"}}
    model = Command(["{{python}}", "solver.py"], templates=["deck"], outputs=outputs, folder=tmp_path)
    assert start(store, Study(model, [A, B], [KPC("y")])) == [[0.1, 2.0], [1 / 3, 5.0]]
    assert export_rows(store) == before
    with closing(sqlite3.connect(store)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)


@pytest.mark.parametrize("began", [False, True])
def test_a_read_only_store_is_used_as_it_is(store, monkeypatch, began):
    pay(store, sample(5))
    if began:
        start(store)
    pay(store, sample(9))
    before = store.read_bytes()
    connect = sqlite3.connect
    # Permissions would not stop an administrator, so the connection itself is made read-only.
    monkeypatch.setattr(
        sqlite3, "connect", lambda path, **options: connect(f"{path.as_uri()}?mode=ro", uri=True, **options)
    )
    assert start(store) == ordered(sample(5 if began else 9))
    assert start(store, seed=1) == ordered(sample(9))
    assert store.read_bytes() == before


def test_of_two_that_begin_at_once_the_first_record_stands(store):
    pay(store, sample(2))
    with closing(Store(store)) as slow, closing(Store(store)) as quick:
        [(model, _, first, _), (_, _, second, _)] = slow.runs()

        def overtaken():
            quick.begin(model, "task", lambda: [first])
            return [first, second]

        assert [point for point, _ in slow.begin(model, "task", overtaken)] == [first]


def test_a_damaged_record_is_refused(store):
    pay(store, sample(2))
    start(store)
    with closing(sqlite3.connect(store)) as database, database:
        database.execute("UPDATE tasks SET runs = substr(runs, 33)")
    with pytest.raises(pceq.InputError, match="damaged"):
        start(store)


SCRIPT = """import sys, pceq, scipy.stats
from pceq.surrogate.evaluation.job import open_job
class Quote:
    def __init__(self):
        self.address = id(self)
    def __call__(self, tol):
        return 1 / tol
parameters = [
    pceq.Parameter("a", 3, tol=1, tol_range=(0.1, 2), cost=Quote()),
    pceq.Parameter("b", distribution=scipy.stats.gamma(2)),
    pceq.Parameter("c", 1),
]
study = pceq.Study(pceq.models.Expression({"y": "a * b + c"}), parameters, [pceq.KPC("y")])
with open_job(study, 0, {"store": sys.argv[1]}) as job:
    print(len(job.stored_points("optimize")))
"""


def test_another_process_resumes_the_task(store):
    for count in (5, 9):
        pay(store, sample(count))
        assert subprocess.check_output([sys.executable, "-c", SCRIPT, str(store)]).strip() == b"5"


def test_every_question_is_a_task_of_its_own_but_labels_are_not():
    def with_a(**changes):
        return replace(STUDY, parameters=[replace(A, **changes), *STUDY.parameters[1:]])

    costs = (lambda tol: 1 / tol, lambda tol: 2 / tol, pceq.costs.Log(1), pceq.costs.Log(2))
    studies = [
        STUDY,
        with_a(sigma=0.4),
        with_a(distribution="gumbel"),
        with_a(nominal_range=(2, 4)),
        with_a(distribution=stats.gamma(2), sigma=None),
        with_a(distribution=[2.0, 3.0, 4.0], sigma=None),
        *(with_a(sigma=None, tol=0.5, tol_range=(0.1, 1), cost=cost) for cost in costs),
        *(with_a(sigma=None, processes=[pceq.Process("mill", cost=price, tol=0.5)]) for price in (1, 2)),
        replace(STUDY, correlations={("a", "b"): 0.5}),
        replace(STUDY, conditions={"hot": {"c": 2}}),
        replace(STUDY, kpcs=[KPC("y", usl=8)]),
        replace(STUDY, goal=pceq.Goal(min_cpk=1)),
        replace(STUDY, objectives=[pceq.Objective("y")]),
        replace(STUDY, constraints=[pceq.Constraint("y", max=3)]),
        *(Study(lambda a: [a, a], [A], [pceq.Curve("f", axis=[0, 1], usl=[9, top])]) for top in (8, 9)),
    ]
    assert len({task_digest(study, 0, "") for study in studies}) == len(studies)
    relabelled = replace(with_a(unit="mm", description="bore"), name="Pump")
    assert task_digest(relabelled, 0, "") == task_digest(STUDY, 0, "")
