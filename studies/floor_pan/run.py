"""The floor pan as it stands, a Monte Carlo check, and its tolerances for 98% by every allocator."""

from pathlib import Path

import pceq

HERE = Path(__file__).parent

study = pceq.load(HERE / "study.toml")
print(pceq.validate(study, samples=200_000), end="\n\n")
comparison = pceq.compare_allocators(study)
print(comparison, end="\n\n")
for method, design in comparison.designs.items():
    if not design.feasible:
        print(f"{method}: {design.reason}")

best = comparison.designs["yield"]
check = pceq.validate(best.study, samples=200_000).joint_yield
low, high = check.interval
print(f'Monte Carlo on the "yield" design: {check.monte_carlo:.2%}, 95% interval {low:.2%} to {high:.2%}.')
comparison.plot().figure.savefig(HERE / "allocators.png", dpi=110)
