"""Three rail concepts, ranked by their clearance and then by their rolling effort."""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt

import pceq

HERE = Path(__file__).parent

studies = [pceq.load(HERE / f"{name}.toml") for name in ("low", "zigzag", "tall")]
by_clearance = pceq.compare(studies)
print(by_clearance)

# With one stock ball, stiffness and clearance act together on the effort.
by_effort = pceq.compare([replace(study, kpcs=[pceq.KPC("signed_effort")]) for study in studies])
print(by_effort)

for study in studies:
    print(pceq.validate(study, samples=5_000))

figure, axes = plt.subplots(1, 3, figsize=(9.5, 3.7), sharex=True, sharey=True, layout="constrained")
for study, ax in zip(studies, axes, strict=True):
    study.model.draw(ax)
    ax.set_title(study.name, fontsize="medium")
figure.savefig(HERE / "concepts.png", dpi=100)

figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 2.2), layout="constrained")
by_clearance.plot(left).set_title("By clearance", fontsize="medium")
by_effort.plot(right).set_title("By rolling effort", fontsize="medium")
figure.savefig(HERE / "ranking.png", dpi=100)
