"""The runs that a release stored are used again, wherever the adapters' modules now stand."""

import runpy
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

HERE = Path(__file__).parent
stored = SimpleNamespace(**runpy.run_path(str(HERE / "stored_models.py")))


@pytest.mark.parametrize("build", stored.MODELS, ids=lambda build: build.__name__)
@pytest.mark.parametrize("release", ["aff5495", "aa4f857"])
def test_no_stored_run_is_made_again(release, build, tmp_path):
    if build is stored.workbook:
        pytest.importorskip("ironcalc")
    dump = (HERE / f"store_{release}.sql").read_text(encoding="utf-8")
    if f"-- holds: {stored.setting(build)}\n" not in dump:
        pytest.skip(f"the record of {release} has no {stored.setting(build)}")
    store = tmp_path / "old.runs.sqlite"
    with closing(sqlite3.connect(store)) as database:
        database.executescript(dump)
    analysis = stored.analyse(build, tmp_path, store)
    assert analysis.model_runs == 0
    assert analysis.reused_runs > 0
