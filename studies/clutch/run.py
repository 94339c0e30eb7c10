"""The clutch's cost-quality front, and a Monte Carlo check of the chosen design."""

from pathlib import Path

import pceq

HERE = Path(__file__).parent

front = pceq.optimize(pceq.load(HERE / "study.toml"))
print(front, end="\n\n")
print(pceq.validate(front.chosen.study, samples=1_000_000))
front.plot().figure.savefig(HERE / "front.png", dpi=110)
