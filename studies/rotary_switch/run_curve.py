"""The cheapest tolerances that keep the switch's torque curve in its corridor, and a Monte Carlo check."""

from pathlib import Path

import pceq

HERE = Path(__file__).parent

design = pceq.allocate(pceq.load(HERE / "curve.toml"))
print(design, end="\n\n")
check = pceq.validate(design, samples=200_000)
print(check.verdict, check.curves["torque"].ppm)
design.curves["torque"].plot().figure.savefig(HERE / "curve.png", dpi=110)
