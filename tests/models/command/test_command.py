"""Command models, driving small real programs."""

import os
import re
import sys
import time
from pathlib import Path

import psutil
import pytest

from pceq.errors import InputError, ModelError
from pceq.files.models.command import read
from pceq.models import Command

PYTHON = [sys.executable, "-S"]
Y = {"y": {"regex": r"Y (\S+)"}}


@pytest.fixture
def folder(tmp_path):
    (path := tmp_path / "a study für me").mkdir()
    return path


def solver(folder, source, *, outputs=Y, **options):
    (folder / "solver.py").write_text(
        f"import os, sys, time\nx = float(sys.argv[1])\n{source}", encoding="utf-8"
    )
    return Command(
        [*PYTHON, "solver.py", "{{x}}"], outputs=outputs, folder=folder, workdir="run s", **options
    )


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_python_as_the_program_is_this_interpreter_whatever_the_path(folder):
    source = f"import sys\nassert sys.prefix == {sys.prefix!r}\nprint('Y', 2 * float(sys.argv[1]))"
    (folder / "solver.py").write_text(source, encoding="utf-8")
    model = Command(["{{python}}", "solver.py", "{{x}}"], outputs=Y, folder=folder, env={"PATH": str(folder)})
    assert model.inputs == ("x",)
    assert model(x=4) == {"y": 8}


def test_a_chain_with_templates_and_files_in_a_path_with_spaces(folder):
    (folder / "data").mkdir()
    for name, text in {
        "part.in": "{{width}} {{height / 2:.3f}}",
        "data/my density.txt": "7",
        "cad.py": "w, h = map(float, open('part.txt').read().split()); open('area', 'w').write(str(w * h))",
        "fe.py": "import json, sys\n"
        "mass = float(open('area').read()) * float(open('data/my density.txt').read()) * float(sys.argv[1])\n"
        "json.dump({'body': {'mass': mass}}, open('out.json', 'w')); print('Y', sys.argv[1])",
    }.items():
        (folder / name).write_text(text, encoding="utf-8")
    table = {
        "command": [[*PYTHON, "cad.py"], [*PYTHON, "fe.py", "{{length}}"]],
        "templates": {"part.txt": "part.in"},
        "files": ["data"],
        "workdir": "run s",
        "outputs": {"mass": {"file": "out.json", "key": "body.mass"}, **Y},
    }
    model = read(table, folder)
    assert set(model.inputs) == {"width", "height", "length"}
    assert model(width=3, height=5, length=2) == {"mass": 105, "y": 2}
    assert not list((folder / "run s").iterdir())


def test_arguments_meet_no_shell_and_the_environment_is_passed(folder):
    code = "import os, sys; print('Y', len(sys.argv[1]) + int(os.environ['EXTRA']))"
    model = Command([*PYTHON, "-c", code, "$HOME; * {{x}}"], outputs=Y, env={"EXTRA": 100})
    assert model(x=1) == {"y": 100 + len("$HOME; * 1.0")}


@pytest.mark.skipif(os.name == "nt", reason="needs a #! line")
def test_a_program_beside_the_study_stays_executable(folder):
    (folder / "solve").write_text("#!/bin/sh\necho Y $1\n", encoding="utf-8")
    (folder / "solve").chmod(0o755)
    assert Command(["./solve", "{{x}}"], outputs=Y, folder=folder)(x=2.5) == {"y": 2.5}


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("sys.exit('ERROR: no licence')", 'exited with code 1.*said "ERROR: no licence"'),
        ("import signal; os.kill(os.getpid(), signal.SIGTERM)", "SIGTERM|code 15"),
        ("pass", "standard output is empty"),
        ("print('Y NaN')", "'NaN', not a finite number"),
        ("print('Y ********')", "not a finite number"),
        ("print('Y 1.0'); sys.exit(3)", "code 3"),
    ],
)
def test_a_failed_run_is_tried_again_then_kept_and_named(folder, source, reason):
    with pytest.raises(ModelError, match=reason) as caught:
        solver(folder, source)(x=1)
    [kept] = (folder / "run s").iterdir()
    assert "tried 2 times" in str(caught.value) and str(caught.value).endswith(str(kept))
    assert {path.name for path in kept.iterdir()} == {"solver.py", "pceq-stdout.log", "pceq-stderr.log"}


def test_every_match_makes_a_curve(folder):
    model = solver(folder, "print('Y', x, 'Y', 2 * x)", outputs={"y": Y["y"] | {"take": "all"}})
    assert model(x=4) == {"y[0]": 4, "y[1]": 8} and model.outputs is None


def test_a_solver_that_fails_once(folder):
    source = "if not os.path.exists('../warm'): open('../warm', 'w'); sys.exit(1)\nprint('Y', 2 * x)"
    assert solver(folder, source)(x=4) == {"y": 8}
    assert [path.name for path in (folder / "run s").iterdir()] == ["warm"]


def test_an_old_result_is_never_read(folder):
    (folder / "out.txt").write_text("Y 99", encoding="utf-8")
    model = solver(folder, "pass", outputs={"y": {"file": "out.txt", **Y["y"]}}, files=["."], retries=0)
    with pytest.raises(ModelError, match=r"wrote no out\.txt"):
        model(x=1)


def test_a_timeout_ends_the_whole_tree(folder):
    source = """import subprocess
nap = [sys.executable, '-S', '-c', 'import time; time.sleep(60)']
children = [subprocess.Popen(nap), subprocess.Popen(nap, start_new_session=True)]
print(os.getpid(), *(child.pid for child in children), flush=True)
time.sleep(60)"""
    with pytest.raises(ModelError, match="timed out"):
        solver(folder, source, timeout=1.5, retries=0)(x=1)
    pids = next(folder.glob("run s/*/pceq-stdout.log")).read_text(encoding="utf-8").split()
    assert len(pids) == 3 and not any(alive(int(pid)) for pid in pids)


@pytest.mark.skipif(os.name == "nt", reason="needs process groups")
def test_what_a_solver_leaves_running_is_ended(folder):
    source = "import subprocess; print('Y', subprocess.Popen(['sleep', '60']).pid)"
    pid, deadline = int(solver(folder, source)(x=1)["y"]), time.monotonic() + 10
    while alive(pid) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not alive(pid)


def test_preview_shows_the_files_as_they_are_now(folder):
    (folder / "job.inp").write_bytes(b"old {{x}}")
    model = Command(["absent", "-t", "{{x:.1f}}"], templates=["job.inp"], outputs=Y, folder=folder)
    (folder / "job.inp").write_bytes(b"\xb5 {{2 * x}}")
    assert model.preview({"x": 1.5}) == {"job.inp": "? 3.0", "(command)": "absent -t 1.5"}
    with pytest.raises(InputError, match="no program 'absent'"):
        model(x=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"command": "ccx job"}, "model.command: 'ccx job' does not fit"),
        ({"command": []}, "model.command: it names no program"),
        ({"command": ["ccx"]}, "no parameter reaches the solver"),
        ({"command": ["ccx", "{{thicknes}}"]}, "did you mean 'thickness'"),
        ({"templates": ["absent.inp"]}, "absent.inp cannot be read"),
        ({"templates": {"../up.inp": "job.inp"}}, "not inside the run's own folder"),
        ({"timout": 3}, "did you mean 'timeout'"),
        ({"timeout": 0}, "model.timeout"),
        ({"retries": -1}, "model.retries"),
        ({"outputs": {}}, "model.outputs: there is none"),
        ({"outputs": {"y": {"file": "a"}}}, "exactly one of"),
        ({"outputs": {"y": {"regexp": "a"}}}, "model.outputs.y.regexp: unknown key; did you mean 'regex'"),
        ({"outputs": {"y": {"regex": "("}}}, "model.outputs.y.regex"),
        ({"outputs": {"y": {"regex": "(a)(b)"}}}, "2 groups"),
        ({"outputs": {"y": {"file": "/shared/out", "key": "y"}}}, "not inside the run's own folder"),
    ],
)
def test_bad_input(folder, change, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        read({"command": ["ccx", "{{thickness}}"], "outputs": Y} | change, Path(folder)).check(["thickness"])
    assert "\n" not in str(caught.value)
