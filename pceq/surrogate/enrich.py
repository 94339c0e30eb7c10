"""Which points to run next: typical ones, corners, places on the limits, and neighbours of misses."""

import numpy as np
from scipy.linalg import hadamard

from pceq.arrays import Array
from pceq.chaos.sampling import scores, sequence
from pceq.study.inputs import Inputs
from pceq.surrogate.checks import Checks, Kind
from pceq.surrogate.job import Job
from pceq.surrogate.thresholds import Thresholds
from pceq.surrogate.verify import Limit, Site, Verification

_CANDIDATES = 4  # places on a limit for each that is picked: the more, the further along it runs lie
_STEP_CANDIDATES = 8192
#: A neighbour keeps this correlation with the miss that it follows up: about 0.5σ away in each variable.
_NEIGHBOUR = 0.87


class Planner:
    """Adds points to `checks`. Each kind has its own seed, so a changed limit changes only its own points."""

    def __init__(self, job: Job, checks: Checks, thresholds: Thresholds) -> None:
        self._checks, self._thresholds, self._dimensions = checks, thresholds, len(job.inputs)
        self._rng = {kind: job.rng(f"{kind.name} checks") for kind in Kind}
        self._sequence, self._drawn = sequence(self._dimensions, self._rng[Kind.TYPICAL]), 0

    def first(self, site: Site, *, close: bool) -> None:
        """The typical points and corners that it lacks; with `close`, a wider design's do not count."""
        thresholds, checks = self._thresholds, self._checks
        # Corners are there to meet branches, and a wider design meets them all the sooner.
        corners = (
            thresholds.wide_checks if site.thorough else thresholds.light_wide_checks // (2 if close else 1)
        )
        for kind, wanted, plan in (
            (Kind.TYPICAL, thresholds.typical_checks, self.typical),
            (Kind.WIDE, corners, self.wide),
        ):
            if (missing := wanted - len(checks.speaking_for(site.inputs, kind, wanted * (not close)))) > 0:
                plan(site.inputs, missing)

    def typical(self, inputs: Inputs, count: int) -> None:
        """The next points of one Sobol sequence, so that they fill the gaps that earlier ones left."""
        self._drawn += count
        self._checks.plan(inputs, self._sequence(self._drawn)[self._drawn - count :], Kind.TYPICAL)

    def wide(self, inputs: Inputs, count: int) -> None:
        """Mirrored corners at right angles: between them they go far in every direction."""
        rng, pairs, size = self._rng[Kind.WIDE], (count + 1) // 2, int((inputs.std > 0).sum()) or 1
        rows, score = self._corners(size, pairs)
        known = len(self._checks.speaking_for(inputs, Kind.WIDE, 0)) > 0
        if known or len(rows) < pairs:
            # The same few corners again would teach nothing, so later ones are turned and drawn in.
            more = rng.standard_normal((pairs, size))
            lengths = rng.uniform(0.6, 1, (pairs, 1)) * score * np.sqrt(size)
            more *= lengths / np.linalg.norm(more, axis=1, keepdims=True)
            rows = np.vstack([rows[: len(rows) * (not known)], np.clip(more, -1.3 * score, 1.3 * score)])
        self._checks.plan(inputs, _mirrored(inputs, rows[:pairs]), Kind.WIDE)

    def around(self, inputs: Inputs) -> None:
        """The corners at which the model has to run: as far out as a failed one is tried again."""
        pairs, size = self._thresholds.wide_checks // 2, int((inputs.std > 0).sum()) or 1
        rows = self._thresholds.wide_retreat * self._corners(size, pairs)[0][:pairs]
        self._checks.plan(inputs, _mirrored(inputs, rows), Kind.NODE)

    def _corners(self, size: int, pairs: int) -> tuple[Array, float]:
        """Rows of scores, one for each pair of corners and of axes' ends; and a corner's score."""
        rng, radius = self._rng[Kind.WIDE], self._thresholds.least_wide_radius
        order = 1 << (min(size, 64) - 1).bit_length()
        signs = hadamard(order)[rng.permutation(order)][:, rng.permutation(size) % order]
        signs = signs * rng.choice([-1, 1], size)
        if size > order:  # variables that share a column would always move together
            signs = rng.choice([-1, 1], (pairs, size))
        score = max(self._thresholds.wide_score, radius / np.sqrt(size))
        return np.vstack([score * signs, radius * np.eye(min(size, 4), size)[: size * (size > 1)]]), score

    def on_limit(self, verification: Verification, limit: Limit, count: int) -> None:
        """Likely places on a limit: first those of ways to fail that no run has tried, and then far apart."""
        assert verification.tails is not None
        crossings, rng, checks = verification.tails.crossings, self._rng[Kind.LIMIT], self._checks
        untried = crossings.mass[limit.uncovered].sum() > self._thresholds.uncovered_share * limit.rate
        pool = limit.uncovered if untried else limit.crossings
        keys = rng.exponential(size=len(pool)) / (crossings.mass[pool] + 1e-300)
        pool = pool[np.argsort(keys)[: _CANDIDATES * count]]
        chosen = pool[_far_apart(crossings.scores[pool], checks.points.scores[limit.runs], count)]
        offset = self._thresholds.jump_offset * crossings.jump[chosen] * (-1) ** np.arange(len(chosen))
        checks.plan(
            verification.site.inputs,
            crossings.scores[chosen] + offset[:, None] * crossings.direction[chosen],
            np.where(crossings.jump[chosen], Kind.JUMP, Kind.LIMIT),
            limit.column,
            limit.sign,
        )

    def on_limits(self, verification: Verification, count: int) -> None:
        """Shared between the limits by their part in the uncertainty of the rates."""
        limits, ratios = verification.limits, verification.evidence.ratios["rates"]
        totals = np.bincount(
            [limit.column for limit in limits], [limit.rate for limit in limits], len(ratios)
        )
        weights = np.array(
            [np.sqrt(x.rate / totals[x.column]) * ratios[x.column] ** 2 + 1e-300 for x in limits]
        )
        marks = (np.arange(count) + self._rng[Kind.LIMIT].random()) / max(count, 1)
        shares = np.bincount(
            np.searchsorted(np.cumsum(weights)[:-1] / weights.sum(), marks), minlength=len(limits)
        )
        for limit, share in zip(limits, shares, strict=False):
            if wanted := max(share, limit.missing):
                self.on_limit(verification, limit, wanted)

    def beside_steps(self, verification: Verification, count: int) -> None:
        """Typical points so near a step that a wrong side would only just matter."""
        statistics, inputs = verification.statistics, verification.site.inputs
        trials = scores("random", _STEP_CANDIDATES, self._dimensions, self._rng[Kind.STEP])
        x = statistics.physical(trials)
        for part in statistics.surrogate.parts:
            if (distances := part.step_distance(x)).size:
                quantity = int(part.quantities[0])
                # A step's share of assemblies on the wrong side must stay below about half the accuracy.
                offset = np.quantile(np.abs(distances).min(axis=1), 0.6 * self._thresholds.accuracy)
                rows = np.argsort(np.abs(np.abs(distances).min(axis=1) - offset))[:count]
                self._checks.plan(inputs, trials[rows], Kind.STEP, quantity)

    def near_misses(self, verification: Verification, count: int) -> None:
        """About the worst misses, and a little nearer the centre: that is where a branch begins."""
        checks, rng = self._checks, self._rng[Kind.NEAR]
        misses = verification.surprises.max(axis=1)
        worst = np.argsort(-misses)[: max(count // 3, 1)]
        worst = worst[misses[worst] >= misses.max() / 3]
        seeds = checks.points.scores[np.resize(worst, count)]
        noise = np.sqrt(1 - _NEIGHBOUR**2) * rng.standard_normal(seeds.shape)
        checks.plan(verification.site.inputs, _NEIGHBOUR * seeds + noise, Kind.NEAR)

    def confirming(self, verification: Verification) -> None:
        """What a surrogate that has passed so far must still meet."""
        if verification.site.thorough and (missing := self._thresholds.fresh_checks - verification.fresh) > 0:
            self.typical(verification.site.inputs, missing)
        self.on_limits(verification, 0)

    def enriching(self, verification: Verification, aspects: list[str], count: int) -> None:
        """A batch of about `count` for the aspects that fail. It also checks the surrogate as it is."""
        site, share = verification.site, max(count // len(aspects), 2)
        fresh = self._thresholds.fresh_checks if site.thorough else 2
        self.typical(site.inputs, max(share * ("moments" in aspects), fresh))
        if site.thorough:
            self.wide(site.inputs, 2)
        if "surprise" in aspects:
            self.near_misses(verification, share)
        if "steps" in aspects:
            self.beside_steps(verification, max(share, self._thresholds.step_checks))
        if verification.tails is not None:
            self.on_limits(verification, share if "rates" in aspects else 0)


def _mirrored(inputs: Inputs, rows: Array) -> Array:
    """Each row of scores and its opposite, in the variables that vary."""
    varying, points = np.flatnonzero(inputs.std > 0), np.zeros((2 * len(rows), len(inputs)))
    points[0::2, varying] = rows[:, : len(varying)]
    points[1::2, varying] = -rows[:, : len(varying)]
    return points


def _far_apart(candidates: Array, known: Array, count: int) -> list[int]:
    """Each the farthest from the known points, and from those chosen before."""
    gaps = np.linalg.norm(candidates[:, None] - known[-64:], axis=2).min(axis=1, initial=np.inf)
    chosen = []
    for _ in range(min(count, len(candidates))):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
        gaps[chosen] = -1
    return chosen
