"""The switch's cost-quality front, a Monte Carlo check of it, and the thesis's designs beside it."""

from dataclasses import replace
from pathlib import Path

import pceq

HERE = Path(__file__).parent
# The σ of each parameter in the thesis's Table 5.10, in the order of study.toml.
THESIS = {
    "initial": [0.083, 1.667, 1, 0.067, 0.013, 0.063, 0.008, 0.008],
    "manual": [0.083, 0.833, 1, 0.033, 0.013, 0.032, 0.008, 0.008],
    "optimised": [0.145, 0.169, 2.767, 0.027, 0.008, 0.023, 0.019, 0.038],
}

study = pceq.load(HERE / "study.toml")
print(pceq.analyze(study), end="\n\n")
front = pceq.optimize(study)
print(front, end="\n\n")
print(pceq.validate(front.chosen.study, samples=1_000_000), end="\n\n")

errors = []
for design in front.designs:
    sampled = pceq.analyze(design.study, method=pceq.MonteCarlo(1_000_000))
    errors.append(abs(design.kpcs["torque"].std / sampled.kpcs["torque"].std - 1))
print(f"Over all {len(errors)} designs, σ is within {max(errors):.2%} of Monte Carlo.\n")

ax = front.plot()
print("thesis's design      σ    Cpm   cost  least cost at that Cpm  saved")
for name, sigmas in THESIS.items():
    theirs = study.with_tolerances({p.name: 3 * s for p, s in zip(study.parameters, sigmas, strict=True)})
    torque = pceq.analyze(theirs).kpcs["torque"]
    ours = pceq.allocate(replace(theirs, goal=pceq.Goal(min_cpm=torque.cpm)))
    cost = ours.today.cost
    saved = 1 - ours.cost / cost
    print(f"{name:15} {torque.std:6.3f} {torque.cpm:6.3f} {cost:6.1f} {ours.cost:23.1f} {saved:6.1%}")
    ax.plot(cost, torque.cpm, "s", color="0.4")
    ax.text(cost, torque.cpm + 0.05, f"thesis,\n{name}", ha="center", fontsize="small")
ax.figure.savefig(HERE / "front.png", dpi=110)
