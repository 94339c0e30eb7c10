"""Sets what `analyze` says of a synthetic model against the truth, and reports many such outcomes."""

from dataclasses import dataclass

import numpy as np
from measure import row, table

import pceq

# A claim of `converged` is false only well beyond what it promises, which is given in brackets.
#: The error in a mean or σ, as a fraction of σ (0.005).
FALSE_MOMENT = 0.01
#: The factor by which a reject rate is out, besides 1 ppm (1.15).
FALSE_RATE_FACTOR = 1.25
#: The error in a total Sobol index (0.05).
FALSE_SHARE = 0.07
#: A converged reject rate is promised to this fraction of itself.
PROMISED_RATE = 0.15


@dataclass(frozen=True)
class Outcome:
    seed: int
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

    @property
    def claims(self):
        return int(self.converged)

    @property
    def false_claims(self):
        return int(self.false_claim)


def moment_error(kpc, truth):
    return max(abs(kpc.mean - truth.mean), abs(kpc.std - truth.std)) / truth.std


def rate_is_false(ppm, low, high):
    """Whether a ppm is far from a true one that lies between `low` and `high`."""
    return ppm is not None and not low / FALSE_RATE_FACTOR - 1 <= ppm <= high * FALSE_RATE_FACTOR + 1


def covers(interval, low, high):
    """Whether an interval reaches a truth between `low` and `high`. None rules nothing out."""
    return interval is None or bool(interval[0] <= high and interval[1] >= low)


def outcome(model):
    truth = model.truth
    result = pceq.analyze(model.study(), seed=model.seed)
    y = result.kpcs["y"]
    error = moment_error(y, truth)
    # The true figures are sampled too: their own errors are allowed for.
    least_error = error - truth.moment_error
    low, high = 1e6 * (truth.rate + np.array([-2, 2]) * truth.rate_error)
    false_claim = False
    if result.converged:
        shares = np.array([*y.sobol_total.values()], dtype=float)
        share_error = np.abs(shares - truth.sobol_total).max()
        false_claim = (
            least_error > FALSE_MOMENT or rate_is_false(y.ppm, low, high) or share_error > FALSE_SHARE
        )
    return Outcome(
        seed=model.seed,
        kind=model.kind,
        size=model.size,
        runs=result.model_runs,
        converged=result.converged,
        error=error,
        rate_ratio=np.nan if y.ppm is None else y.ppm / 1e6 / truth.rate,
        error_covers=result.error is None or least_error <= result.error,
        interval_covers=covers(y.ppm_interval, low, high),
        false_claim=bool(false_claim),
    )


def by_kind(outcomes):
    """The outcomes of each kind, and then all of them."""
    groups = {}
    for each in outcomes:
        groups.setdefault(each.kind, []).append(each)
    return groups | {"all": outcomes}


def percent(flags):
    return f"{np.mean(flags):.0%}" if len(flags) else ""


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
    groups = by_kind(outcomes)
    if "noisy" in groups:
        plain = [each for each in outcomes if each.kind not in ("noisy", "rounded") and each.size <= 8]
        groups["noise-free, up to 8 parameters"] = plain
    for name, group in groups.items():
        if not group:
            continue
        runs = [each.runs for each in group]
        row(
            name,
            len(group),
            int(np.median(runs)),
            max(runs),
            percent([each.converged for each in group]),
            percent([each.interval_covers for each in group]),
            percent([each.error_covers for each in group]),
            percent([abs(each.rate_ratio - 1) <= PROMISED_RATE for each in group]),
            sum(each.false_claim for each in group),
        )
