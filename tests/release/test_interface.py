"""A program written against any release keeps working. Things may be added; none may go."""

import json
import runpy
from ast import literal_eval
from pathlib import Path
from types import SimpleNamespace

import pytest

import pceq
from pceq.files.models import MODEL_TYPES

HERE = Path(__file__).parent
now = SimpleNamespace(**runpy.run_path(str(HERE / "interface.py")))
# The first release, aff5495, is recorded under its version. Its record holds no types.
RELEASES = {
    path.stem.removeprefix("release_"): json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(HERE.glob("release_*.json"))
}
TYPED = [release for release, record in RELEASES.items() if "returned" in record]


def each(section, releases=RELEASES):
    """Runs a test on every entry of this section, in every release."""
    cases = [
        pytest.param(name, old, id=f"{release}-{name}")
        for release in releases
        for name, old in RELEASES[release][section].items()
    ]
    return pytest.mark.parametrize(("name", "old"), cases)


def changed(old, new):
    """The paths that have gone, or that hold a type which they did not hold in the release."""
    return {
        path: (kinds, new.get(path))
        for path, kinds in old.items()
        if path not in new or not set(new[path].split(" | ")) <= set(kinds.split(" | "))
    }


@pytest.fixture(scope="module")
def results():
    return now.results()


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_is_still_exported(release):
    for name in RELEASES[release]["names"]:
        module, _, last = name.rpartition(".")
        assert last in now.callable_named(module).__all__, name
        assert now.callable_named(name) is not None


@each("signatures")
def test_every_call_still_binds(name, old):
    new = now.signature(now.callable_named(name), name)
    assert new["positional"][: len(old["positional"])] == old["positional"]
    assert set(old["keywords"]) <= set(new["keywords"])
    defaults = dict(old["defaults"])
    if name == "pceq.compare_allocators":  # its default is every method, and there may be more
        assert set(literal_eval(defaults.pop("methods"))) <= set(literal_eval(new["defaults"]["methods"]))
    assert {key: new["defaults"].get(key) for key in defaults} == defaults
    assert set(new["required"]) <= set(old["required"])


@each("commands")
def test_every_command_keeps_its_flags(name, old):
    new = now.commands()[name]
    assert len(new["arguments"]) >= len(old["arguments"])
    assert len(new["required"]) <= len(old["required"])
    assert {flag: new["flags"].get(flag) for flag in old["flags"]} == old["flags"]


@pytest.mark.parametrize("release", RELEASES)
def test_every_key_of_a_study_file_is_still_read(release):
    released = RELEASES[release]
    assert set(released["model_types"]) <= set(MODEL_TYPES)
    tables = now.tables()
    for name, old in released["tables"].items():
        # The class that checks a table is internal, and may have moved.
        heirs = [tables[name]] if name in tables else tables.values()
        assert any(
            set(old["keys"]) <= set(new["keys"]) and set(new["required"]) <= set(old["required"])
            for new in heirs
        ), f"{name} took {old['keys']}"


@each("results")
def test_every_result_keeps_its_keys_and_attributes(name, old, results):
    result = results[name]
    assert type(result).__name__ == old["stamp"]["kind"]
    assert set(old["keys"]) - now.paths(result.to_dict()) == set()
    assert set(old["attributes"]) - now.attributes(result) == set()


@each("results", TYPED)
def test_every_result_keeps_its_types_and_columns(name, old, results):
    result = results[name]
    assert changed(old["json_types"], now.types(result.to_dict())) == {}
    assert changed(old["attribute_types"], now.types(result)) == {}
    assert changed(old["frames"], now.frames(result)) == {}


@pytest.mark.parametrize("section", ["returned", "printed"])
def test_what_is_not_a_result_keeps_its_types(section):
    new = now.types(getattr(now, section)())
    for release in TYPED:
        assert changed(RELEASES[release][section], new) == {}, release


def test_a_report_still_holds_what_format_1_held(results, tmp_path):
    old = json.loads((HERE / "result_v1.json").read_text(encoding="utf-8"))
    new = now.reported(results["analyze"], tmp_path)
    assert (new["format"], new["version"], new["kind"]) == (old["format"], old["version"], old["kind"])
    assert now.paths(old) <= now.paths(new)
    for key in ("mean", "std", "cpk"):
        assert new["kpcs"]["gap"][key] == pytest.approx(old["kpcs"]["gap"][key])


def test_an_expansion_and_the_errors_keep_their_attributes(results):
    for name in ("inputs", "outputs", "centre", "scale"):
        assert len(getattr(results["analyze"].expansion, name)) > 0
    assert issubclass(pceq.InputError, ValueError)
    with pytest.raises(pceq.ModelError) as caught:
        pceq.models.Function(lambda x: 1 / x)(x=0)
    assert [point for point, reason in caught.value.failures] == [{"x": 0}]


@pytest.mark.parametrize(
    ("arguments", "keys"),
    [(["--json"], {"kpcs", "joint_yield"}), (["--json", "--dry-run"], {"min_runs", "max_runs", "decks"})],
)
def test_the_command_line_keeps_its_json(arguments, keys):
    from typer.testing import CliRunner

    done = CliRunner().invoke(now.app, ["analyze", str(now.STUDY), *arguments])
    assert keys <= json.loads(done.stdout).keys()
