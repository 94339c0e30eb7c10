"""The spring's clearances today, the smallest pocket with Cpk ≥ 1, and a Monte Carlo check of it."""

from pathlib import Path

import matplotlib.pyplot as plt

import pceq

HERE = Path(__file__).parent

study = pceq.load(HERE / "study.toml")
today = pceq.analyze(study)
print(today)

design = pceq.allocate(study)
print(design)
print(pceq.validate(design.study, samples=20_000))

figure, axes = plt.subplots(2, 2, figsize=(9.5, 5), sharex=True, layout="constrained")
for row, (label, result) in zip(axes, (("today", today), ("smallest pocket", design)), strict=True):
    for ax, name in zip(row, ("inner_clearance", "outer_clearance"), strict=True):
        result.kpcs[name].plot(ax)
        ax.set_title(f"{label}: Cpk {result.kpcs[name].cpk:.2f}", loc="right", fontsize="medium")
figure.savefig(HERE / "clearances.png", dpi=100)
