"""A contact inside CalculiX: the analysis and its check, then an allocation and Monte Carlo on the solver."""

from pathlib import Path

import pceq

study = pceq.load(Path(__file__).with_name("study.toml"))
analysis = pceq.analyze(study, jobs=2)
print(analysis)
print(pceq.validate(analysis, samples=4_000, jobs=2))

design = pceq.allocate(study, jobs=2)
print(design)
# The goal allows 1,000 ppm, so this many runs should show about 20 rejects.
print(pceq.validate(design, samples=20_000, jobs=2))
