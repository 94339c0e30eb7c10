"""Results print where standard output is not UTF-8, as when it is redirected under Windows."""

import io
import runpy
from contextlib import redirect_stdout
from pathlib import Path

import pytest

import pceq

RELEASE = Path(__file__).parents[1] / "release"


@pytest.fixture(scope="module")
def results():
    made = runpy.run_path(str(RELEASE / "interface.py"))["results"]()
    return [*made.values(), made["analyze"].kpcs["gap"], made["analyze a curve"].curves["force"]]


def printed(thing, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    with redirect_stdout(stream):
        print(thing)
    stream.seek(0)
    return stream.read()


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp932"])
def test_every_result_prints_with_no_sign_lost(results, encoding):
    for result in results:
        text = printed(result, encoding)
        assert len(text.splitlines()) == len(printed(result, "utf-8").splitlines())
        assert "\\" not in text
        assert "?" not in text


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("utf-8", ["σ", "Größe 間", "µm"]),
        ("cp1252", ["sigma", "Größe \\u9593", "µm"]),
        ("ascii", ["sigma", "Gro\\xdfe \\u9593", "um"]),
    ],
)
def test_only_what_the_encoding_lacks_is_spelled_out(encoding, words):
    kpc = pceq.KPC("y", usl=4, unit="µm")
    study = pceq.Study(lambda x: x, [pceq.Parameter("x", 1, sigma=1)], [kpc], name="Größe 間")
    text = printed([pceq.analyze(study)], encoding)
    assert [word for word in words if word not in text] == []


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
@pytest.mark.parametrize("words", [["analyze", RELEASE / "study.toml"], ["capability", "--help"]])
def test_the_command_line_writes_utf_8_to_a_pipe(run_pceq, monkeypatch, encoding, words):
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    done = run_pceq(*words)
    assert done.returncode == 0, done.stderr
    assert "σ" in done.stdout
