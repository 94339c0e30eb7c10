"""Whole studies that are killed, interrupted, or run side by side."""

import json
import os
import signal

import psutil
import pytest

from pceq.runs.store import export_rows


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("kind", "jobs", "stop"),
    [
        ("command", 1, "SIGKILL"),
        ("command", 2, "SIGKILL"),
        ("python", 2, "SIGKILL"),
        ("command", 2, "SIGTERM"),
        ("command", 1, "SIGINT"),
        ("python", 2, "SIGINT"),
    ],
)
def test_a_stopped_study_repeats_only_what_was_in_flight(bench, kind, jobs, stop):
    bench.write(kind)
    (hold := bench.folder / "hold").touch()
    first = bench.start(jobs=jobs, store=True)
    bench.held(jobs)
    family = psutil.Process(first.pid).children(recursive=True)
    os.killpg(first.pid, signal.Signals[stop])  # the whole group, as a terminal does
    errors = first.communicate(timeout=30)[1]
    assert first.returncode != 0 and errors.count("Traceback") <= 1
    bench.until_gone(family)
    assert not list(bench.folder.glob("scratch/*"))
    ended = len(bench.started()) - jobs

    hold.unlink()
    *numbers, made, reused = bench.finish(bench.start(store=True))
    assert (made, reused) == (bench.nodes - ended, ended) and ended >= 5
    assert len(bench.started()) == bench.nodes + jobs + 1  # one stored run is checked
    if jobs == 2 and stop == "SIGKILL":
        assert list(bench.finish(bench.start(store=False))[:2]) == numbers


def test_two_processes_share_a_store(bench):
    bench.write("command")
    (hold := bench.folder / "hold").touch()
    # A process that finds runs in the store would first make one again, and hang on that one alone.
    both = [bench.start(recheck=False), bench.start(jobs=2, recheck=False)]
    bench.held(3)
    hold.unlink()
    one, two = map(bench.finish, both)
    assert one[:2] == two[:2]
    assert len(export_rows(bench.folder / "study.runs.sqlite")[1]) == bench.nodes
    assert bench.finish(bench.start()) == (*one[:2], 0, bench.nodes)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_at_the_command_line(bench):
    bench.write("command")
    (hold := bench.folder / "hold").touch()
    command = [
        "-c",
        "from pceq.cli.main import main; main()",
        "analyze",
        "study.toml",
        "--json",
        "--jobs",
        "2",
    ]
    first = bench.spawn(*command, cwd=bench.folder, start_new_session=True, **bench.pipes)
    bench.held(2)
    family = psutil.Process(first.pid).children(recursive=True)
    os.killpg(first.pid, signal.SIGINT)
    out, errors = first.communicate(timeout=30)
    assert (first.returncode, out) == (130, "") and "Traceback" not in errors
    assert not any(process.is_running() for process in family)

    hold.unlink()
    result = json.loads(bench.spawn(*command, cwd=bench.folder, **bench.pipes).communicate(timeout=60)[0])
    assert result["kpcs"]["y"]["std"] ** 2 == pytest.approx(bench.variance)
    assert len(bench.started()) == len(set(bench.started())) + 2 + 1
