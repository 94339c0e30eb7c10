"""The seat rail's cost-quality front, a Monte Carlo check of the chosen design, and the thesis's design."""

from pathlib import Path

import matplotlib.pyplot as plt

import pceq

HERE = Path(__file__).parent
# The σ of the thesis's chosen design (Mazur 2013, Table 5.8).
THESIS = {
    **{"a34": 0.023, "a37": 0.026, "a44": 0.136, "a57": 0.069, "a61": 0.093, "a81": 0.093},
    **{"a83": 0.092, "a90": 0.079, "a102": 0.055, "a103": 0.033, "a104": 0.043},
    **{"r1": 0.034, "r2": 0.043, "r3": 0.031, "r65": 0.025, "r195": 0.051, "r80": 0.043},
    **{"r89": 0.005, "r92": 0.047, "r96": 0.006, "r141": 0.105, "r198": 0.008},
}

study = pceq.load(HERE / "study.toml")
print("The standard process:", pceq.analyze(study), sep="\n")

front = pceq.optimize(study)
print(front)

check = pceq.validate(front.chosen.study, samples=20_000)
print(check)
apart = front.chosen.kpcs["effort"].std / check.kpcs["effort"].std.monte_carlo - 1
print(f"The front's σ is {abs(apart):.2%} from Monte Carlo's.")

published = study.with_tolerances({name: 3 * sigma for name, sigma in THESIS.items()})
print("The thesis's tolerances on this profile:", pceq.analyze(published), sep="\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.9), layout="constrained")
study.model.draw(left)
left.set_title("Reconstructed half-section", fontsize="medium")
front.plot(right)
figure.savefig(HERE / "front.png", dpi=100)
