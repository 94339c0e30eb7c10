"""Every public name has a type for editors, and a docstring whose example runs."""

import doctest
import inspect
import os
import re
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest

import pceq

ROOT = Path(__file__).parents[1]
PUBLIC = {
    f"{module.__name__}.{name}": (module, name)
    for module in (pceq, pceq.costs, pceq.models)
    for name in module.__all__
    if name not in ("costs", "models")
}
EXTRAS = {"pceq.models.Workbook": "ironcalc", "pceq.models.FMU": "fmpy", "pceq.models.Multibody": "exudyn"}
# Users get these from pceq, and do not build them. So they need no Parameters.
NOT_CALLED = {"Analysis", "Validation", "Design", "Front", "InputError", "ModelError"}
# These are exported for annotations. Their examples are those of the verbs that return them.
FOR_ANNOTATIONS = {"KPCResult", "CurveResult", "Allocation", "AllocatorComparison"}
FOR_ANNOTATIONS |= {"Exploration", "Ranking", "Capability"}

SCRIPT = """
import pceq
from pceq.costs import ReciprocalPower
from pceq.models import Expression, Frame

bore = pceq.Parameter("bore", 20, tol=0.1, tol_range=(0.01, 0.2), cost=ReciprocalPower(a=1))
study = pceq.Study(Expression({"play": "bore - 19.8"}), [bore], [pceq.KPC("play", lsl=0)])
analysis = pceq.analyze(study, method=pceq.MonteCarlo(samples=100), seed=3, jobs=2)
design = pceq.allocate(study, store=False)
assert_type(analysis.kpcs["play"].std, float)
assert_type(design.tolerances["bore"], float)
assert_type(pceq.validate(design).passed, bool)
assert_type(pceq.load("study.toml"), pceq.Study)
assert_type(design, pceq.Allocation)
assert_type(analysis.kpcs["play"], pceq.KPCResult)
assert_type(pceq.__version__, str)

pceq.analyze(study, sede=3)  # call-arg
pceq.optimize(study, job=2)  # call-arg
pceq.Parameter("shaft", 20, tolerance=0.1)  # call-arg
pceq.costs.Exponential(a=1, b=2, fix=3)  # call-arg
pceq.models.Workbook("a.xlsx", inputs={}, outputs={}, sheet="Calc")  # call-arg
Frame(materials={}, sections={}, nodes={}, members={}, suports={})  # call-arg
pceq.analyze(study, jobs="two")  # arg-type
analysis.joint_yeild  # attr-defined
analysis.kpcs["play"].cpkk  # attr-defined
design.tolerance  # attr-defined
pceq.analyse(study)  # attr-defined
pceq.models.Workbok  # attr-defined
"""
# Other libraries' own types take most of mypy's time, and decide nothing here.
SETTINGS = """
[mypy]
follow_imports_for_stubs = True
[mypy-matplotlib.*,pydantic.*,scipy.*,rich.*,jinja2.*,dask.*,distributed.*,pandas.*,typer.*,pymoo.*,exudyn.*]
follow_imports = skip
"""


def fault(path):
    """What its docstring lacks."""
    thing = getattr(*PUBLIC[path])
    text = inspect.cleandoc(thing.__doc__ or "")
    if ">>> " not in text:
        return "an example"
    if thing.__name__ in NOT_CALLED:
        return None
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", text, re.MULTILINE | re.DOTALL)
    heads = re.findall(r"^\S[^:\n]*", section[1] if section else "", re.MULTILINE)
    described = set(re.findall(r"\w+", " ".join(heads)))
    arguments = [p for p in inspect.signature(thing).parameters.values() if not p.name.startswith("_")]
    missing = [p.name for p in arguments if p.kind is not p.VAR_KEYWORD and p.name not in described]
    return f"Parameters for {missing}" if missing else None


@pytest.mark.parametrize("path", sorted(p for p in PUBLIC if PUBLIC[p][1] not in FOR_ANNOTATIONS))
def test_a_docstring_has_its_parameters_and_an_example_that_runs(path, tmp_path, monkeypatch):
    assert fault(path) is None
    if path in EXTRAS:
        pytest.importorskip(EXTRAS[path])
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    thing = getattr(*PUBLIC[path])
    # An example stands alone, so it sees none of its module's names but the one that it documents.
    for example in doctest.DocTestFinder().find(thing, globs={"pceq": pceq, thing.__name__: thing}):
        runner.run(example)
    assert runner.tries and not runner.failures


def test_each_result_is_of_an_exported_type():
    travel = [1.0, 2.0]
    price = pceq.costs.ReciprocalPower(1)
    rate = pceq.Parameter("k", 5, tol=0.3, tol_range=(0.1, 1), nominal_range=(4.9, 5.1), cost=price)
    kpcs = [pceq.KPC("k", lsl=4, usl=6), pceq.Curve("force", axis=travel)]
    study = pceq.Study(lambda k: {"force": [k * x for x in travel]}, [rate], kpcs, pceq.Goal(min_yield=0.99))
    analysis = pceq.analyze(study)
    single = replace(study, kpcs=kpcs[:1])
    made = {
        "KPCResult": analysis.kpcs["k"],
        "CurveResult": analysis.curves["force"],
        "Allocation": pceq.allocate(single),
        "AllocatorComparison": pceq.compare_allocators(single, methods=["rss"]),
        "Exploration": pceq.explore(single, levels=2),
        "Ranking": pceq.compare([replace(single, name="one"), replace(single, name="two")]),
        "Capability": pceq.capability([4.9, 5.0, 5.2, 5.1], lsl=4, usl=6),
    }
    assert made.keys() == FOR_ANNOTATIONS
    for name, result in made.items():
        assert isinstance(result, getattr(pceq, name))


def test_the_import_stays_lazy():
    script = "import sys, pceq, pceq.models; assert not {'numpy', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_mypy_finds_a_users_mistakes_with_the_wheel(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    # Only a name whose type is Any lets a made-up attribute pass.
    lines = ["from typing import assert_type", *SCRIPT.splitlines()]
    lines += [f"{path}.made_up  # attr-defined" for path in PUBLIC]
    (user := tmp_path / "user").mkdir()
    (user / "script.py").write_text("\n".join(lines), encoding="utf-8")
    (user / "mypy.ini").write_text(SETTINGS, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--no-incremental", "script.py"],
        cwd=user,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        encoding="utf-8",
    )
    found = re.findall(r"^script.py:(\d+): error: .*\[([\w-]+)\]$", done.stdout, re.MULTILINE)
    marked = {(line, line.partition("  # ")[2]) for line in lines if "  # " in line}
    assert {(lines[int(number) - 1], code) for number, code in found} == marked, done.stdout + done.stderr
