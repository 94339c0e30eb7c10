"""Barari's vehicle frame: its minimum deformation zone, and tolerances for its members' lengths."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pceq

HERE = Path(__file__).parent
MAGNIFIED = 100

study = pceq.load(HERE / "study.toml")
solved = study.model.solve(**{parameter.name: parameter.nominal for parameter in study.parameters})
zone = solved.deformation_zone(6)
for node in map(str, range(1, 20, 2)):
    print(f"Node {node:>2} leaves {6 - zone.nodes_before[node]:.2f} mm of the budget")
print(f"Largest deviation: {zone.deviation_before:.3f} mm, and {zone.deviation_after:.3f} after the fit")
print(f"The worst member keeps {min(zone.tolerances_before.values()):.2f} mm, ", end="")
print(f"and {min(zone.tolerances_after.values()):.2f} after the fit")
print(pceq.validate(study, samples=20_000))

design = pceq.allocate(pceq.load(HERE / "fabrication.toml"))
print(design)
print(pceq.validate(design.study, samples=1_000_000))

figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 2.9), layout="constrained")
loaded = {node: moved[:3] for node, moved in solved.displacements.items()}
fitted = {n: loaded[n] - zone.translation - np.cross(zone.rotation, at) for n, at in solved.positions.items()}
for ax, moved, title in ((left, loaded, "Clamped at the rear"), (right, fitted, "After the rigid fit")):
    for ends in solved.members.values():
        nominal = np.array([solved.positions[node] for node in ends])
        deformed = nominal + MAGNIFIED * np.array([moved[node] for node in ends])
        ax.plot(*nominal[:, ::2].T, color="silver", linewidth=3, zorder=1)
        ax.plot(*deformed[:, ::2].T, color="C0", linewidth=1)
    ax.set(aspect="equal", xlabel="X, mm", xlim=(-300, 4600), ylim=(-650, 1500))
    ax.set_title(f"{title} (deviations × {MAGNIFIED})", fontsize="medium")
left.set_ylabel("Z, mm")
figure.savefig(HERE / "zone.png", dpi=100)
