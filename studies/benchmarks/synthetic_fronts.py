"""Seeded synthetic problems for `pceq.optimize`, whose true figures have closed forms.

Every output is a function of two jointly normal stacks. SciPy alone finds the least cost of a quality.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special
from scipy.optimize import minimize
from synthetic_designs import both

import pceq

KINDS = ("curved stacks", "curved stacks, Cpm", "moving nominals", "two stops")
NOMINAL = 10.0


@dataclass(frozen=True)
class Figures:
    """The true figures of one KPC."""

    mean: float
    std: float
    rate: float


def reliability_index(rate):
    """The σ's of a normal tail that holds this rate. It stays finite, for the sake of SLSQP."""
    return -special.ndtri(np.clip(rate, 1e-300, 1 - 1e-16))


class FrontProblem:
    """A problem whose true cost and quality are cheap and smooth, so that SLSQP finds its true front.

    A subclass gives `figures`, `rate` and `study`, and these attributes for its d parameters:
    `nominal_ranges` and `tolerance_ranges`, each (d, 2); `prices`, (d,), so that a tolerance t costs its
    price / t; `goal`, a quality; and `starts`, a list of (nominals, tolerances), with one in each basin.
    """

    #: The least cost is that of a design whose quality falls short by no more than this.
    FEASIBLE = 1e-5
    #: A nominal's range is this many units, so that a unit moves the quality as a tolerance's logarithm does.
    NOMINAL_SCALE = 20

    def figures(self, nominals, tolerances):
        """Each KPC's true `Figures`, by name."""
        raise NotImplementedError

    def rate(self, nominals, tolerances):
        """The true joint reject rate."""
        raise NotImplementedError

    def quality(self, nominals, tolerances):
        """The front's measure, which rises with quality. A yield is given as its reliability index."""
        return reliability_index(self.rate(nominals, tolerances))

    def qualities(self, nominals, tolerances):
        """Smooth functions, of which the quality is the least."""
        return np.array([self.quality(nominals, tolerances)])

    def meets_goal(self, nominals, tolerances, allowance):
        """Whether the design has at most `allowance` times the rejects that the goal allows."""
        return self.rate(nominals, tolerances) <= allowance * special.ndtr(-self.goal)

    def total(self, nominals, tolerances):
        return float((self.prices / tolerances).sum())

    def local_optimum(self, quality, nominals, tolerances):
        """The least cost for this quality in the basin of the given design, or None if SLSQP finds none."""
        low, high = self.nominal_ranges.T
        moving = high > low
        unit = (high - low)[moving] / self.NOMINAL_SCALE
        count = len(tolerances)

        def design(z):
            moved = low.astype(float)
            moved[moving] += unit * z[count:]
            return moved, np.exp(z[:count])

        def slack(z):
            return self.qualities(*design(z)) - quality

        bounds = np.vstack([np.log(self.tolerance_ranges), np.tile([0, self.NOMINAL_SCALE], (len(unit), 1))])
        start = np.append(np.log(tolerances), (nominals - low)[moving] / unit)
        found = minimize(
            lambda z: np.log(self.total(*design(z))),
            np.clip(start, *bounds.T),
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": slack},
            options={"maxiter": 300, "ftol": 1e-10},
        )
        return self.total(*design(found.x)) if slack(found.x).min() > -self.FEASIBLE else None

    def least_at(self, quality):
        """The true least cost of at least this quality, or None if no design reaches it."""
        costs = [self.local_optimum(quality, *start) for start in self.starts]
        return min((cost for cost in costs if cost is not None), default=None)

    @property
    def least(self):
        return self.least_at(self.goal)


class SyntheticFront(FrontProblem):
    """The problem of one seed. Its kind goes round `KINDS`.

    - Curved stacks: two KPCs, each an exponential of a stack of normal parts, between two limits.
    - Moving nominals: two products of powers of lognormal parts, whose nominals centre them and calm them.
    - Two stops: a travel that is held if either of two stops holds it. Tightening one stop's parts is cheaper
      than tightening both, so the tolerances have two basins.
    """

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 2030])
        self.seed = seed
        self.kind = KINDS[seed % len(KINDS)]
        self.size = size = int(rng.integers(4, 9))
        #: The limits are set so that these tolerances about meet the goal.
        self.tolerances = 0.2 * 10 ** rng.uniform(-0.3, 0.3, size)
        self.tolerance_ranges = self.tolerances[:, None] * rng.uniform([0.1, 2], [0.3, 4], (size, 2))
        self.prices = self.tolerances * 10 ** rng.uniform(0, 1, size)
        self.nominal_ranges = np.full((size, 2), NOMINAL)
        self.today = np.full(size, NOMINAL)
        self.stacks = rng.choice([-1, 1], (2, size)) * rng.uniform(0.3, 1.5, (2, size))
        # Each stack has a part of its own, so that the two are never fully correlated.
        self.stacks[[0, 1], [1, 0]] = 0
        index = reliability_index(10 ** rng.uniform(-4.3, -2))
        self.goal = rng.uniform(1, 1.5) if "Cpm" in self.kind else index
        self.starts = [(self.today, self.tolerances * factor) for factor in (0.5, 1.5)]
        if self.kind == "two stops":
            self._draw_stops(rng)
        else:
            self._draw_windows(rng)

    def _draw_windows(self, rng):
        if self.kind == "moving nominals":
            moving = rng.permutation(self.size)[: rng.integers(2, 4)]
            self.nominal_ranges[moving] *= rng.uniform([0.6, 1.1], [0.9, 1.6], (len(moving), 2))
            self.today = np.clip(NOMINAL * rng.uniform(0.97, 1.03, self.size), *self.nominal_ranges.T)
        _, sigmas, _ = self.normals(np.full(self.size, NOMINAL), self.tolerances)
        #: Each output is (exp(bend × stack) − 1) / bend.
        self.bends = rng.choice([-1, 1], 2) * 10 ** rng.uniform(-2, -1.2, 2) / sigmas
        if self.kind == "moving nominals":
            self.bends = np.ones(2)
        reach = 3 * self.goal if "Cpm" in self.kind else self.goal + 0.3
        #: The limits of each stack, as rows of (low, high).
        self.windows = reach * sigmas[:, None] * [-1, 1] * rng.uniform(0.85, 1.15, (2, 2))
        self.limits = np.expm1(self.bends[:, None] * self.windows) / self.bends[:, None]

    def _draw_stops(self, rng):
        # The parts alternate between the stops. Half the problems also have a small part that is in both.
        owned = np.arange(self.size) % 2 == np.array([[0], [1]])
        self.stacks = self.stacks * owned
        if self.size > 4 and rng.random() < 0.5:
            self.stacks[:, -1] = 0.3
        _, sigmas, _ = self.normals(self.today, self.tolerances)
        self.clearances = self.goal * sigmas * rng.uniform(0.7, 1, 2)
        # Both basins exist only if a σ of clearance costs about the same at each stop. By Lagrange's rule,
        # that cost goes as the sum below.
        costs = (np.abs(self.prices * self.stacks) ** (2 / 3)).sum(axis=1) ** 1.5 / self.clearances
        self.prices[owned[1]] *= costs[0] / costs[1] * rng.uniform(0.85, 1.15)
        self.tolerance_ranges[:, 1] *= 2
        # A start with one stop's parts tight and the other's loose lies in that stop's basin.
        for own, factor in product(owned, (0.4, 1)):
            self.starts.append(
                (self.today, np.where(own, factor * self.tolerances, self.tolerance_ranges[:, 1]))
            )

    def normals(self, nominals, tolerances):
        """The means and σ's of the two stacks, and their correlation."""
        means = nominals - NOMINAL
        variances = (tolerances / 3) ** 2
        if self.kind == "moving nominals":
            variances = np.log1p(variances / nominals**2)
            means = np.log(nominals / NOMINAL) - variances / 2
        covariance = (self.stacks * variances) @ self.stacks.T
        sigmas = np.sqrt(covariance.diagonal())
        return self.stacks @ means, sigmas, covariance[0, 1] / sigmas.prod()

    def outputs(self, x):
        """The KPCs at (..., d) values."""
        stacks = (np.log(x / NOMINAL) if self.kind == "moving nominals" else x - NOMINAL) @ self.stacks.T
        if self.kind == "two stops":
            return {"overlap": (stacks + self.clearances).max(axis=-1)}
        curved = np.expm1(self.bends * stacks) / self.bends
        return {"a": curved[..., 0], "b": curved[..., 1]}

    def __call__(self, **point):
        """One run, as a solver would make it."""
        with np.errstate(all="ignore"):
            outputs = self.outputs(np.array([point[f"x{k}"] for k in range(self.size)]))
        return {name: float(value) for name, value in outputs.items()}

    def _indices(self, means, sigmas):
        """The σ's from each stack's mean to its (low, high) limits."""
        return (self.windows - means[:, None]) * [-1, 1] / sigmas[:, None]

    def rate(self, nominals, tolerances):
        means, sigmas, correlation = self.normals(nominals, tolerances)
        if self.kind == "two stops":
            return both(*((means + self.clearances) / sigmas), correlation)
        indices = self._indices(means, sigmas)
        counted_twice = sum(
            both(indices[0, i], indices[1, j], correlation if i == j else -correlation)
            for i, j in product(range(2), repeat=2)
        )
        return special.ndtr(-indices).sum() - counted_twice

    def figures(self, nominals, tolerances):
        means, sigmas, correlation = self.normals(nominals, tolerances)
        if self.kind == "two stops":
            moments = larger_of_two(means + self.clearances, sigmas, correlation)
            return {"overlap": Figures(*moments, self.rate(nominals, tolerances))}
        # These are the moments of a lognormal.
        variances = (self.bends * sigmas) ** 2
        centres = np.expm1(self.bends * means + variances / 2) / self.bends
        spreads = np.abs(centres + 1 / self.bends) * np.sqrt(np.expm1(variances))
        rates = special.ndtr(-self._indices(means, sigmas)).sum(axis=1)
        return {name: Figures(centres[k], spreads[k], rates[k]) for k, name in enumerate("ab")}

    def qualities(self, nominals, tolerances):
        if "Cpm" not in self.kind:
            return np.array([reliability_index(self.rate(nominals, tolerances))])
        figures = self.figures(nominals, tolerances).values()
        return np.array(
            [
                (high - low) / (6 * np.hypot(kpc.std, kpc.mean - (low + high) / 2))
                for kpc, (low, high) in zip(figures, self.limits, strict=True)
            ]
        )

    def quality(self, nominals, tolerances):
        return float(self.qualities(nominals, tolerances).min())

    def meets_goal(self, nominals, tolerances, allowance):
        if "Cpm" not in self.kind:
            return super().meets_goal(nominals, tolerances, allowance)
        # At 3σ, a reject rate changes about ten times as fast as σ does.
        return self.quality(nominals, tolerances) * allowance**0.1 >= self.goal

    def study(self):
        parameters = [
            pceq.Parameter(
                f"x{k}",
                float(self.today[k]),
                tol=float(self.tolerances[k]),
                nominal_range=(low, high) if high > low else None,
                tol_range=tuple(self.tolerance_ranges[k].tolist()),
                cost=pceq.costs.ReciprocalPower(float(self.prices[k])),
                distribution="lognormal" if self.kind == "moving nominals" else "normal",
            )
            for k, (low, high) in enumerate(self.nominal_ranges.tolist())
        ]
        if self.kind == "two stops":
            kpcs = [pceq.KPC("overlap", lsl=0)]
        else:
            kpcs = [
                pceq.KPC(name, lsl=low, usl=high)
                for name, (low, high) in zip("ab", self.limits.tolist(), strict=True)
            ]
        if "Cpm" in self.kind:
            return pceq.Study(self, parameters, kpcs, pceq.Goal(min_cpm=self.goal))
        return pceq.Study(self, parameters, kpcs, pceq.Goal(min_yield=float(special.ndtr(self.goal))))


def larger_of_two(means, sigmas, correlation):
    """The mean and σ of the larger of two correlated normals, by the formulas of Clark (1961)."""
    spread = np.sqrt(sigmas @ sigmas - 2 * correlation * sigmas.prod())
    lead = (means[0] - means[1]) / spread
    chances = special.ndtr([lead, -lead])
    crossing = spread * np.exp(-(lead**2) / 2) / np.sqrt(2 * np.pi)
    mean = chances @ means + crossing
    square = chances @ (means**2 + sigmas**2) + means.sum() * crossing
    return mean, np.sqrt(square - mean**2)
