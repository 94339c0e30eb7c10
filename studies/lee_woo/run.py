"""Both examples by every allocator, and a Monte Carlo check of the cheapest design that yields 95%."""

from pathlib import Path

import pceq

HERE = Path(__file__).parent

for example in ("example1", "example2"):
    comparison = pceq.compare_allocators(pceq.load(HERE / f"{example}.toml"))
    print(comparison, end="\n\n")
    print(pceq.validate(comparison.designs["yield"].study, samples=1_000_000), end="\n\n")
comparison.plot().figure.savefig(HERE / "example2.png", dpi=110)
