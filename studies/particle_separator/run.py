"""The nominals and grades with the least total of making and scrapping, and a Monte Carlo check."""

from pathlib import Path

import pceq

design = pceq.allocate(pceq.load(Path(__file__).with_name("study.toml")))
print(design, end="\n\n")
print(pceq.validate(design, samples=1_000_000))
