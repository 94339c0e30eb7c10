"""Shiu's three beams: the model beside 14 measured runs, the allocators, and the effect of cost weights."""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pceq

HERE = Path(__file__).parent

study = pceq.load(HERE / "study.toml")
matrix = study.model.influence().matrix
print("Influence matrix:", matrix.round(3), sep="\n")

runs = np.loadtxt(HERE / "measured.csv", delimiter=",", skiprows=3, encoding="utf-8")
predicted, measured = runs[:, 1:4] @ matrix.T, runs[:, 4:]
misfit = measured - predicted
print("Measured less predicted z1, z2, z3: mean", misfit.mean(axis=0).round(2), end=", ")
print("RMS", np.sqrt((misfit**2).mean(axis=0)).round(2), "largest", np.abs(misfit).max(axis=0).round(2))

allocators = pceq.compare_allocators(study, methods=["worst-case", "ellipsoid", "yield"])
print(allocators)
for method, design in allocators.designs.items():
    tolerances = np.array(list(design.tolerances.values()))
    print(f"{method}: ± {tolerances.round(4)}, σ {(tolerances / 3).round(4)}")
print(pceq.validate(allocators.designs["yield"].study, samples=1_000_000))

figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 4.2), layout="constrained")
left.axline((0, 0), slope=1, color="grey", linewidth=0.8)
for column, marker in enumerate("os^"):
    left.plot(predicted[:, column], measured[:, column], marker, fillstyle="none", label=f"z{column + 1}")
left.set(xlabel="predicted, mm", ylabel="measured by Shiu et al., mm", aspect="equal")
left.legend(frameon=False)

# The paper's two families of cost: Σ a / σ, and the volume Π σ^-a, by its logarithm.
turn = np.linspace(0, 2 * np.pi, 200)
for curve, heavy in ((pceq.costs.ReciprocalPower, 2), (pceq.costs.Log, 4)):
    for weights in ((1, 1, 1), (heavy, 1, 1), (1, heavy, 1)):
        priced = [replace(p, cost=curve(a=a)) for p, a in zip(study.parameters, weights, strict=True)]
        design = pceq.allocate(replace(study, parameters=priced), method="ellipsoid")
        sigma = np.array(list(design.tolerances.values())) / 3
        print(f"{curve.__name__}, weights {weights}: σ {sigma.round(4)}")
        if curve is pceq.costs.Log:
            right.plot(3 * sigma[0] * np.cos(turn), 3 * sigma[1] * np.sin(turn), label=f"{weights}")
right.set(xlabel="x1, mm", ylabel="x2, mm", aspect="equal")
right.legend(title="3σ ellipse for\nvolume weights", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
figure.savefig(HERE / "beams.png", dpi=100)
