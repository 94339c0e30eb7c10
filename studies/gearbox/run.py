"""The gearbox cover as drawn, with its worst case."""

import shutil
import tempfile
from pathlib import Path

import pceq

HERE = Path(__file__).parent

study = pceq.load(HERE / "study.toml")
today = pceq.analyze(study, method=pceq.WorstCase())
print(today, end="\n\n")
with tempfile.TemporaryDirectory() as folder:
    shutil.copy(pceq.write_report(today, folder).with_name("assembly.png"), HERE)
