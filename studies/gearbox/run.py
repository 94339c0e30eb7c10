"""The gearbox cover as drawn, its cheapest zones for a yield of 99.9%, and a Monte Carlo check of those."""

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

design = pceq.allocate(study)
print(design, end="\n\n")
print(pceq.validate(design, samples=400_000))
