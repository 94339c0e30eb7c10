"""Explore the linkage's nominals, then search nominals and tolerances together from the best of them."""

from pathlib import Path

import pceq

HERE = Path(__file__).parent

study = pceq.load(HERE / "study.toml")
exploration = pceq.explore(study)
print(exploration, end="\n\n")
front = pceq.optimize(study, starts=exploration.starts)
print(front, end="\n\n")
print(pceq.validate(front.chosen.study, samples=200_000))
exploration.plot().figure.savefig(HERE / "exploration.png", dpi=110)
