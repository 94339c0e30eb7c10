"""Runs the manual's examples, page by page, in order.

A block that starts with a comment naming a file, or has a title, is written to that file. Any other Python
block is run, and so is each `pceq` line of a shell block. Each number in an `output` block must be one that
the last command printed, perhaps rounded.
"""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest

import pceq
from pceq.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def examples(page):
    return [block for block in BLOCK.findall(page.read_text(encoding="utf-8")) if block[0] != "text"]


def numbers(text):
    return re.findall(r"-?\d+(?:\.\d+)?", re.sub(r"(?<=\d),(?=\d{3})", "", text))


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names, ran = {"__name__": "example"}, 0
    for language, title, text in examples(page):
        if named := title or "".join(re.findall(r"\A# (\S+\.\w+)\n", text)):
            Path(named).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
            ran += 1
        elif language == "output":
            printed = [float(number) for number in numbers(capfd.readouterr().out)]
            for number in numbers(text):
                half_digit = 0.5 * 10 ** -len(number.partition(".")[2])
                assert any(abs(value - float(number)) <= half_digit for value in printed), number
        for line in re.findall(r"^pceq .*", text if language == "sh" else "", re.MULTILINE):
            capfd.readouterr()
            monkeypatch.setattr(sys, "argv", shlex.split(line, comments=True))
            with pytest.raises(SystemExit) as stop:
                main()
            assert stop.value.code == 0, line
            ran += 1
    assert ran


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted(ROOT.glob("studies/*/README.md"))], ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_every_public_name_exists_and_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for module in (pceq, pceq.costs, pceq.models):
        for name in module.__all__:
            assert getattr(module, name) and re.search(rf"\b{name}\b", manual), name


def test_ci_runs_the_readmes_test_command():
    command = re.search(r"^python3 .*pytest.*", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE)[0]
    assert command in (ROOT / ".ci" / "run").read_text(encoding="utf-8")
