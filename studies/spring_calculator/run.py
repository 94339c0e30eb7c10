"""A spring from its workbook and from the same formulas in Python: the analysis, and the allocation."""

from dataclasses import replace
from pathlib import Path

from formula import spring

import pceq

workbook = pceq.load(Path(__file__).with_name("study.toml"))
for study in (workbook, replace(workbook, model=spring, name="The same in Python")):
    print(pceq.analyze(study))
    print(pceq.allocate(study))
