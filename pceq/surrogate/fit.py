"""The one loop of fit, verify and enrich, for an analysis and for a search alike.

The surrogate begins as an adaptive sparse grid, which is all that a smooth model needs. When that stalls,
every run so far goes into a regression, with Kriging for what no polynomial fits; or, if the model is cheap,
the model stands in for itself.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from pceq.arrays import Array
from pceq.chaos.adaptive import AdaptiveGrid
from pceq.quality.tails import Tails
from pceq.study.inputs import Inputs
from pceq.surrogate.base import Surrogate
from pceq.surrogate.checks import Checks, Kind, noise_probe
from pceq.surrogate.direct import Direct
from pceq.surrogate.enrich import Planner
from pceq.surrogate.grid import RunGrid
from pceq.surrogate.job import Job
from pceq.surrogate.record import Record
from pceq.surrogate.regress import Regressor
from pceq.surrogate.statistics import SurrogateStatistics
from pceq.surrogate.thresholds import Thresholds
from pceq.surrogate.verify import Evidence, Site, Verification

_EFFORT = 1 / 16  # of a report's samples: enough to steer by
_PROBE_RUNS, _LEAST_CHECKS = 10, 14


def least_runs(inputs: Inputs) -> int:
    """The first grid, and enough checks to put a figure on its error."""
    return len(AdaptiveGrid(inputs.marginals).axes()) + _LEAST_CHECKS if len(inputs) else 1


class Fit:
    """A surrogate of the job's model that improves where it is asked to, within a `budget` of runs.

    Begin it with `from_grid`, with `adopt`, or with `explore` and `refit`. With `cheap`, the model may be
    sampled freely. An `impatient` fit leaves its grid at the first miss, since a grid serves one distribution
    and a search wants many. `slack` (d,) is how far a mean may move before old checks no longer speak for it.
    """

    surrogate: Surrogate
    _held_out: Array

    def __init__(
        self,
        job: Job,
        thresholds: Thresholds,
        budget: int,
        *,
        cheap: bool = False,
        impatient: bool = False,
        slack: Array | float = 0.0,
    ) -> None:
        self.job, self.thresholds, self.budget = job, thresholds, budget
        self.cheap, self._impatient = cheap, impatient
        #: The inputs that the next regression is centred on and scaled by.
        self.frame = job.inputs
        self.checks = Checks(job, thresholds, slack)
        self.planner, self._regressor = Planner(job, self.checks, thresholds), Regressor(job, thresholds)
        #: By column: the model's own scatter, once that has been probed; and the least σ to judge errors by.
        self.noise, self.least_scale = np.zeros((2, job.quantities.count))
        #: The runs spent, and the least error so far, at each improvement.
        self._history: list[tuple[int, float]] = []
        self._first_runs, self._probed = 0, False
        self.grid: RunGrid | None = None

    def from_grid(self) -> Self:
        self.grid = RunGrid(self.job)
        self._first_runs = self.job.spent
        self.adopt(self.grid.surrogate(self.checks))
        return self

    def explore(self, x: Array) -> Array:
        """The quantities at (n, d) points that are only to be fitted; NaN where the model fails."""
        own = self.job.inputs
        return self.job.run((x - own.mean) / own.std, tolerate=True)

    def restart(self) -> None:
        """Forget how slowly the error fell, since that was somewhere else."""
        self._history, self._first_runs = [], self.job.spent

    @property
    def left(self) -> int:
        """A point that is asked for again costs no run, and counts all the same, so that loops end."""
        return self.budget - max(self.job.spent, len(self.checks))

    @property
    def direct(self) -> bool:
        return any(isinstance(part, Direct) for part in self.surrogate.parts)

    def settle(self, sites: Sequence[Site]) -> list[Evidence]:
        """Improve the surrogate until it passes at every site, or no longer can."""
        while True:
            verifications = self.verify(sites)
            if not self.improve(verifications):
                return [verification.evidence for verification in verifications]

    def verify(self, sites: Sequence[Site]) -> list[Verification]:
        """Run the checks that these sites lack, pooled in a few batches, and judge the surrogate at each."""
        for site in sites:
            self.planner.first(site, close=site.thorough)
        self.run()
        while True:
            verifications = [self._judged(site) for site in sites]
            failing = [v for v in verifications if self.pursued(v)]
            for verification in (v for v in verifications if v not in failing):
                self.planner.confirming(verification)
            # A wider design's runs may be unfair to a design; but first see what a better surrogate does.
            if (self.grid is not None or self._seen == len(self.checks)) and not any(
                v.close for v in failing
            ):
                for verification in failing:
                    self.planner.first(verification.site, close=True)
            if not self.run():
                return verifications

    def improve(self, verifications: Sequence[Verification]) -> bool:
        """One step towards passing; False if none is needed, or none can be made."""
        if not (wanted := [(v, failing) for v in verifications if (failing := self.pursued(v))]):
            return False
        wanted = [(v, failing) for v, failing in wanted if v.close] or wanted
        worst = max((v for v, _ in wanted), key=lambda v: v.evidence.error)
        if self.grid is None and self._seen == len(self.checks):
            count = max(self.thresholds.batch, int(self.thresholds.growth * len(self.checks)))
            for verification, failing in wanted[:: -(-len(wanted) // 4)]:
                self.planner.enriching(verification, failing, count // min(len(wanted), 4))
            return self.run() > 0
        spent = self.job.spent - self._first_runs
        self._history.append(
            (spent, min([worst.evidence.error, *(error for _, error in self._history[-1:])]))
        )
        slow, wide = self._slow(), len(self.job.inputs) >= self.thresholds.pursuit_variables
        if (
            self.grid
            and wide
            and self._seen < len(self.checks)
            and (richer := self.grid.with_products(self.checks, worst))
        ):
            self.adopt(richer)
            return True
        if slow and not self._probed and self.left >= 4 * _PROBE_RUNS:
            self._probe(worst)
        if (
            self.cheap
            and slow
            and worst.evidence.error > self.thresholds.direct_error
            and not self.noise.any()
        ):
            return self.refit(verifications, True)
        if self.grid is not None and (
            self._overtaken(worst) or (self._grid_serves(slow) and self._refine(self.grid, worst))
        ):
            return True
        tried = spent > self.thresholds.direct_runs * (len(self.job.inputs) + 8)
        return self.refit(verifications, slow and tried)

    def record(self, evidence: Evidence) -> Record:
        return Record(self.checks.detached(), self._held_out, self.noise, self.thresholds, evidence)

    def pursued(self, verification: Verification) -> list[str]:
        """The aspects that fail, less those that the budget could not settle at the usual rate."""
        evidence = verification.evidence
        thresholds = self.thresholds
        added = self.job.spent - self._first_runs
        failing = [
            a for a in evidence.failing if a in ("rates", "surprise") or not verification.site.rates_only
        ]
        if self.noise.any():  # an error falls as the root of the runs that are made for it
            made = {"moments": Kind.TYPICAL, "rates": Kind.LIMIT}
            runs = {a: (self.checks.points.kind == made.get(a, Kind.NEAR)).sum() for a in failing}
            unfitted = len(self.checks) < thresholds.noisy_runs * (len(self.job.inputs) + 5)
            early = {"rates": self.job.spent < thresholds.noisy_rate_runs}
            return [
                a
                for a in failing
                if early.get(a, unfitted) or runs[a] * evidence.ratio(a) ** 2 < self.budget / 2
            ]
        hopeful = added < thresholds.hopeful_runs or added * evidence.ratio("moments") < added + self.left
        return [aspect for aspect in failing if aspect != "moments" or hopeful]

    def run(self) -> int:
        """Run the planned points."""
        start, count = len(self.checks), self.checks.run(self.surrogate, self.left)
        if count and not start and self.grid is not None:
            self.adopt(self.grid.surrogate(self.checks))  # only now can round-off be told from a real effect
            self._seen = 0
        elif count:
            self._held_out = np.concatenate([self._held_out, self.checks.expected[start:]])
        return count

    def adopt(self, surrogate: Surrogate, held_out: Array | None = None) -> None:
        self.surrogate, self._seen = surrogate, len(self.checks)
        if held_out is None:
            held_out = surrogate.expanded(self.checks.points.x) if len(self.checks) else self.checks.values
        # What is left of a cancellation is no miss.
        values = np.concatenate([self.grid.values, self.checks.values]) if self.grid else self.checks.values
        self._held_out, self._flat = (
            held_out,
            np.flatnonzero(self.job.flat(values) if len(self.checks) else 0),
        )
        self._known: dict[Site, tuple[SurrogateStatistics, Tails | None]] = {}

    def _judged(self, site: Site) -> Verification:
        if site not in self._known:
            statistics = SurrogateStatistics(
                self.surrogate, site.inputs, self.job.seed, effort=_EFFORT, purpose="checks"
            )
            self._known[site] = statistics, None
        statistics, tails = self._known[site]
        held_out = self._held_out.copy()
        still = self._flat[self.job.flat(self.checks.values)[self._flat]]
        held_out[:, still] = self.checks.values[:, still]
        given = self.checks, held_out, self._seen, self.noise, self.least_scale, self.thresholds
        verification = Verification(site, statistics, tails, *given)
        # Where the limits lie is worth finding once the surrogate is near enough to say.
        ready = self.grid is None or not {"moments", "surprise"} & set(self.pursued(verification))
        if tails is None and ready and site.thorough and not self.direct and statistics.limits.exist.any():
            self._known[site] = statistics, statistics.tails()
            return Verification(site, statistics, self._known[site][1], *given)
        return verification

    def _slow(self) -> bool:
        """Whether the last doubling of the runs left most of the error."""
        (added, error), least = self._history[-1], self._history[0][0]
        before = [e for runs, e in self._history if runs - least <= (added - least) / 2]
        return (
            added - least >= self.thresholds.least_nodes and error > self.thresholds.stall_ratio * before[-1]
        )

    def _probe(self, worst: Verification) -> None:
        start, self._probed = len(self.checks), True
        noise = noise_probe(self.job, self.checks, self.surrogate)
        self._held_out = np.concatenate([self._held_out, self.checks.expected[start:]])
        # Interpolation passes noise on several times over.
        share = self.thresholds.noise_share / (3 if self.grid is not None else 1)
        felt = noise / worst.scale > np.maximum(share * worst.rms, self.thresholds.accuracy / 5)
        self.noise = np.where(self.job.quantities.with_worst_points(felt), noise, 0.0)

    def _overtaken(self, worst: Verification) -> bool:
        """Leave a refined grid if a regression, which can use the checks too, is all but good enough."""
        if len(self._history) < 2 or len(self.job.inputs) >= self.thresholds.pursuit_variables:
            return False
        surrogate, held_out = self._regressed(None, rough=False)
        missed = (self.checks.values - held_out[-len(self.checks) :])[worst.typical]
        allowed = (
            self.thresholds.overtaking * self.thresholds.accuracy * worst.scale[self.job.quantities.columns]
        )
        if overtaken := bool((np.sqrt((missed**2).mean(axis=0)) <= allowed).all()):
            self.grid = None
            self.adopt(surrogate, held_out[-len(self.checks) :])
        return overtaken

    def _regressed(self, scale: Array | None, *, rough: bool) -> tuple[Surrogate, Array]:
        """With its held-out predictions, first for the nodes and then for the checks."""
        (nodes, values), own = self.job.log(), self.job.inputs
        x = np.concatenate([own.mean + own.std * nodes, self.checks.points.x])
        return self._regressor.fit(self.frame, x, np.concatenate([values, self.checks.values]), scale, rough)

    def _grid_serves(self, slow: bool) -> bool:
        thresholds, count = self.thresholds, len(self.job.inputs)
        added, few = self.job.spent - self._first_runs, count < thresholds.pursuit_variables
        if count > thresholds.regression_variables:  # enough for every pair of the variables that matter
            return not (slow and added >= min(1.5 * count**2, 0.4 * min(self.budget, 4000 + 4 * count)))
        if self.noise.any() or (self._impatient and (few or len(self._history) > 1)):
            return False
        pursued = few or (self.checks.points.kind == Kind.TYPICAL).sum() >= thresholds.pursuit_checks
        waited = not self.cheap or added >= thresholds.patient_nodes
        return not (slow and pursued and waited) and added < thresholds.most_nodes

    def _refine(self, grid: RunGrid, worst: Verification) -> bool:
        """Add nodes; or products; or the checks that could show the error to be small."""
        thresholds, inputs, added = self.thresholds, worst.site.inputs, grid.added
        count = min(
            max(thresholds.batch, added // 4, len(inputs) // 10), self.left - 2 * thresholds.fresh_checks
        )
        if count <= 0:
            return False
        wide = len(inputs) >= thresholds.pursuit_variables
        # Averaging over more checks can show a small error in σ sooner than more nodes would.
        wanted = max(int((3 * worst.rms.max() / thresholds.accuracy) ** 2), thresholds.averaged_checks)
        if worst.evidence.failing == ["moments"] and 0 < wanted - len(worst.typical) <= min(
            added // 2, self.left
        ):
            self.planner.typical(inputs, max(wanted - len(worst.typical), thresholds.batch))
            return self.run() > 0
        if not grid.refine(self.checks, worst, count):
            return False
        self.adopt(grid.surrogate(self.checks))
        if wide or added >= thresholds.overfitting_nodes:
            self.planner.typical(inputs, thresholds.pursuit_checks // 3 if wide else 2 + added // 40)
            self.run()
        return True

    def refit(self, verifications: Sequence[Verification] = (), slow: bool = False) -> bool:
        """Leave the grid, and fit every run so far about `frame`; False if nothing can be done."""
        job, thresholds, columns = self.job, self.thresholds, self.job.quantities.columns
        few = len(job.inputs) <= thresholds.regression_variables
        if self.cheap and verifications and not self.noise.any() and (slow or not few or self.direct):
            ratios = np.max([v.evidence.worst_ratios for v in verifications], axis=0)
            # A quantity that is only just good enough here will not be at the next design.
            rough = self.surrogate.replaced | (ratios[columns] > 0.1)
            for column in np.flatnonzero(ratios > 1).tolist():
                rough[job.quantities.read_by(column)] = True
            return self.go_direct(rough)
        if not few:
            return False
        scale = np.min([v.scale[columns] for v in verifications], axis=0) if verifications else None
        self.grid, (surrogate, held_out) = None, self._regressed(scale, rough=not self.cheap)
        #: What it predicts for each point that was explored, without having seen it.
        self.explored_held_out, at_checks = np.split(held_out, [len(held_out) - len(self.checks)])
        self.adopt(surrogate, at_checks)
        return True

    def go_direct(self, rough: Array) -> bool:
        """Let the model stand in for these quantities; False if it does already."""
        if changed := not np.array_equal(rough, self.surrogate.replaced):
            self.grid, self.budget = None, np.iinfo(np.int64).max
            self.adopt(replace(self.surrogate, parts=(Direct(self.job, self.frame, np.flatnonzero(rough)),)))
        return changed
