"""How often `analyze` and `allocate` are right when they say so, on synthetic models.

    python studies/benchmarks/calibration.py [analyses] [allocations] [first seed]

The thresholds were tuned on seeds below 1,000. A claim of `converged` is false if the mean or σ is out by
more than 1% of σ, the reject rate by more than a factor of 1.25 and 1 ppm, or a total Sobol index by more
than 0.07. A claim of `meets_goal` is false if the design has more than 1.05 times the rejects allowed.
"""

import sys
from dataclasses import dataclass

import numpy as np
import synthetic_designs
from measure import row, table
from synthetic import KINDS, Synthetic

import pceq


@dataclass(frozen=True)
class Outcome:
    kind: str
    size: int
    runs: int
    converged: bool
    #: The true error in the moments as a fraction of σ, and the reject rate over the true one.
    error: float
    rate_ratio: float
    error_covers: bool
    interval_covers: bool
    false_claim: bool


def outcome(model):
    truth = model.truth
    result = pceq.analyze(model.study(), seed=model.seed)
    y = result.kpcs["y"]
    error = max(abs(y.mean - truth.mean), abs(y.std - truth.std)) / truth.std
    # The true figures are sampled too: their own errors are allowed for.
    low, high = 1e6 * (truth.rate + np.array([-2, 2]) * truth.rate_error)
    shares = np.abs(np.array(list(y.sobol_total.values())) - truth.sobol_total).max()
    wrong = error > 0.01 or not low / 1.25 - 1 <= y.ppm <= high * 1.25 + 1 or shares > 0.07
    return Outcome(
        model.kind,
        model.size,
        result.model_runs,
        result.converged,
        error,
        y.ppm / 1e6 / truth.rate,
        error <= result.error + 2e-4,
        y.ppm_interval[0] <= high and y.ppm_interval[1] >= low,
        result.converged and wrong,
    )


def summary(name, outcomes):
    runs = [each.runs for each in outcomes]
    shares = (
        np.mean([getattr(each, key) for each in outcomes])
        for key in ("converged", "interval_covers", "error_covers")
    )
    close = np.mean([abs(each.rate_ratio - 1) <= 0.15 for each in outcomes])
    false = sum(each.false_claim for each in outcomes)
    row(
        name,
        len(runs),
        int(np.median(runs)),
        max(runs),
        *(f"{share:.0%}" for share in (*shares, close)),
        false,
    )


def report(outcomes):
    table(
        "kind",
        "models",
        "median runs",
        "most runs",
        "converged",
        "interval covers",
        "`error` covers",
        "ppm within 15%",
        "false claims",
    )
    for kind in KINDS:
        if own := [each for each in outcomes if each.kind == kind]:
            summary(kind, own)
    summary("all", outcomes)
    summary(
        "noise-free, up to 8 parameters",
        [each for each in outcomes if each.kind in KINDS[:6] and each.size <= 8],
    )


@dataclass(frozen=True)
class Allocated:
    kind: str
    runs: int
    confirmed: bool
    #: Its true total over the least, less 1; and its true rejects over those allowed.
    excess: float
    rate_ratio: float

    @property
    def false_claim(self):
        return self.confirmed and self.rate_ratio > 1.05


def allocated(problem):
    design = pceq.allocate(problem.study(), seed=problem.seed)
    values = [np.array(list(table.values())) for table in (design.nominals, design.tolerances)]
    excess, ratio = problem.total(*values) / problem.least - 1, problem.rate(*values) / problem.rejects
    return Allocated(problem.kind, design.model_runs, design.meets_goal, excess, ratio)


def report_allocations(outcomes):
    table(
        "kind",
        "problems",
        "median runs",
        "most runs",
        "confirmed",
        "and within 1%",
        "dearest",
        "most rejects",
        "false claims",
    )
    for kind in (*synthetic_designs.KINDS, "all"):
        if own := [each for each in outcomes if kind in (each.kind, "all")]:
            runs = [each.runs for each in own]
            shares = np.mean(
                [(each.confirmed, each.confirmed and each.excess <= 0.01) for each in own], axis=0
            )
            worst = f"{max(each.excess for each in own):+.1%}", f"{max(each.rate_ratio for each in own):.2f}"
            false = sum(each.false_claim for each in own)
            row(
                kind,
                len(own),
                int(np.median(runs)),
                max(runs),
                *(f"{share:.0%}" for share in shares),
                *worst,
                false,
            )


def main(analyses=200, allocations=30, first=1000):
    if analyses:
        report([outcome(Synthetic(first + k)) for k in range(analyses)])
    if allocations:
        report_allocations(
            [allocated(synthetic_designs.SyntheticDesign(first + k)) for k in range(allocations)]
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
