"""Seeded synthetic design problems that are smooth, like the welded beam and the spring of the textbooks.

Each problem is built about a reference design, at which several limits are active and the objective's
gradient balances theirs. The optimum is therefore near it, but is found by the search in textbook.py.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from textbook import NormalDesign, linearised

import pceq

KINDS = ("fixed σ", "random loads", "priced tolerances", "no design")
#: The kind of each seed, as a place in `KINDS`. Of twenty seeds, twelve have fixed σ and one has no design.
CYCLE = (0, 1, 0, 2, 0, 0, 1, 0, 2, 0, 0, 1, 0, 2, 0, 0, 1, 0, 3, 0)
#: Most powers are negative, since more material lowers a stress or a deflection.
POWERS = (-3, -2, -2, -1, -1, -1, -0.5, 0.5, 1, 1, 2)
#: The ways in which an engineer states that a demand is at most a capacity.
STATEMENTS = ("stress", "capacity", "ratio less 1", "1 less safety factor")


@dataclass(frozen=True)
class Term:
    """A product of powers of the parameters, each over its reference value."""

    weight: float
    powers: np.ndarray
    #: (i, j, c, p) divides the term by ((v[i] − c v[j]) / (1 − c))^p, which is 1 at the reference.
    difference: tuple | None = None

    def __call__(self, v):
        value = self.weight
        for k in np.flatnonzero(self.powers):
            value = value * v[..., k] ** self.powers[k]
        if self.difference is None:
            return value
        i, j, c, power = self.difference
        gap = (v[..., i] - c * v[..., j]) / (1 - c)
        # Beyond the pole the geometry is impossible, as in a tube whose bore is wider than itself.
        return value / np.where(gap > 0, gap, np.nan) ** power


@dataclass(frozen=True)
class Limit:
    """A demand over its capacity, which must be at most 1: a sum of terms, or a root of a sum of squares."""

    terms: tuple
    norm: int
    statement: str
    #: The capacity in its own units.
    capacity: float
    factor: float = 1.0

    def ratio(self, v):
        return self.factor * sum(term(v) ** self.norm for term in self.terms) ** (1 / self.norm)

    def output(self, v):
        ratio = self.ratio(v)
        if self.statement == "stress":
            return self.capacity * ratio
        if self.statement == "capacity":
            return self.capacity / ratio
        return ratio - 1 if self.statement == "ratio less 1" else 1 - 1 / ratio

    def kpc(self, name):
        if self.statement == "capacity":
            return pceq.KPC(name, lsl=self.capacity)
        return pceq.KPC(name, usl=self.capacity if self.statement == "stress" else 0)


class SmoothDesign(NormalDesign):
    """The problem of one seed: 2 to 6 moving nominals, 2 to 5 limits and an objective."""

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 2029])
        self.seed = seed
        self.kind = KINDS[CYCLE[seed % len(CYCLE)]]
        self.dimensions = int(rng.integers(2, 7))
        self.size = self.dimensions + (int(rng.integers(1, 4)) if self.kind == "random loads" else 0)
        self.rejects = 10 ** rng.uniform(-4, -1.7)
        #: Whether the model raises where it is undefined, as `math` does, or gives NaN, as NumPy does.
        self.raises = rng.random() < 0.5
        self._draw_parameters(rng)
        self._draw_limits(rng)
        self._draw_objective(rng)
        self._draw_prices(rng)
        if self.kind == "no design":
            self._add_conflict()
        self._draw_starts(rng)

    def _draw_parameters(self, rng):
        count = self.dimensions
        self.reference = 10 ** rng.uniform(-1, 2.5, self.size)
        # A dimension varies by 0.1 to 2% of its reference value, and a load by 3 to 10%.
        variation = np.append(10 ** rng.uniform(-3, -1.7, count), rng.uniform(0.03, 0.1, self.size - count))
        self.tolerances = 3 * variation * self.reference
        spans = 10 ** rng.uniform(np.log10(3), 2, count)
        low = self.reference[:count] * spans ** -rng.uniform(0.2, 0.8, count)
        self.nominal_ranges = np.column_stack([self.reference, self.reference])
        self.nominal_ranges[:count] = np.column_stack([low, low * spans])
        #: Starts are drawn from the ranges as they are before any is extended to zero.
        self.start_ranges = self.nominal_ranges.copy()
        if rng.random() < 0.3:
            self.nominal_ranges[rng.permutation(count)[: rng.integers(1, count + 1)], 0] = 0

    def _draw_term(self, rng, weight, resisted_by):
        count = self.dimensions
        powers = np.zeros(self.size)
        members = rng.permutation(count)[: rng.integers(2, min(count, 4) + 1)]
        powers[members] = rng.choice(POWERS, len(members))
        powers[resisted_by] = rng.choice([-1, -2, -3])
        powers[count:] = rng.choice([0, 1, 1, -1], self.size - count)
        if rng.random() > 0.15:
            return Term(weight, powers)
        i, j = rng.permutation(count)[:2]
        return Term(weight, powers, (i, j, rng.uniform(0.2, 0.7), rng.choice([0.5, 1, 1])))

    def _draw_limits(self, rng):
        count = int(rng.integers(2, 6))
        self.active = int(rng.integers(2, min(count, self.dimensions) + 1))
        self.limits = []
        for k in range(count):
            weights = rng.uniform(0.3, 1, rng.choice([1, 1, 2, 2, 3]))
            terms = tuple(self._draw_term(rng, weight, k % self.dimensions) for weight in weights)
            norm = int(rng.integers(1, 3)) if len(terms) > 1 else 1
            self.limits.append(Limit(terms, norm, str(rng.choice(STATEMENTS)), 10 ** rng.uniform(0, 4)))
        # The active limits share the rejects at the reference design, and the others have room to spare.
        sigmas = self.tolerances / 3
        means, slopes = linearised(self.margins, self.reference, sigmas, np.zeros((count, self.size)))
        wanted = -special.ndtri(self.rejects / self.active) * np.linalg.norm(slopes, axis=1)
        wanted[self.active :] += rng.uniform(0.1, 1.5, count - self.active)
        factors = np.exp(means - wanted)
        self.limits = [replace(limit, factor=f) for limit, f in zip(self.limits, factors, strict=True)]
        #: The slopes of the active margins by the logarithms of the moving nominals.
        self.elasticities = (slopes * self.reference / sigmas)[: self.active, : self.dimensions]

    def _draw_objective(self, rng):
        """Products as in a volume, and a power of each nominal that makes the reference stationary."""
        gradient = rng.uniform(0.3, 1, self.active) @ self.elasticities
        terms = []
        for _ in range(2):
            members = rng.permutation(np.flatnonzero(gradient > 0))[:3]
            if len(members) > 1:
                powers = np.zeros(self.size)
                powers[members] = rng.choice([1, 1, 2], len(members))
                weight = rng.uniform(0.6, 0.95) * (gradient[members] / powers[members]).min()
                terms.append(Term(weight, powers))
                gradient = gradient - weight * powers[: self.dimensions]
        for k, slope in enumerate(gradient):
            # A nominal that no active limit reads is held by a rising and a falling term.
            for part in [slope] if abs(slope) > 1e-6 else [0.2, -0.2]:
                power = rng.choice([1, 2]) if part > 0 else -1
                terms.append(Term(part / power, power * np.eye(self.size)[k]))
        self.objective_at_reference = 10 ** rng.uniform(-2, 3)
        scale = self.objective_at_reference / sum(term.weight for term in terms)
        self.objective_terms = [replace(term, weight=scale * term.weight) for term in terms]

    def _draw_prices(self, rng):
        priced = np.zeros(self.size, dtype=bool)
        if self.kind == "priced tolerances":
            priced[rng.permutation(self.size)[: rng.integers(2, self.size + 1)]] = True
        self.tolerance_ranges = self.tolerances[:, None] * np.where(priced[:, None], [0.2, 2.5], 1)
        # A price of this size about balances the material that the tolerance's margin takes.
        shares = self.tolerances / self.reference * 10 ** rng.uniform(-0.9, 0, self.size)
        self.prices = np.where(priced, shares * self.objective_at_reference * self.tolerances, 0)

    def _add_conflict(self):
        """Makes the last limit one that holds with the first only if x0 is 1.3 times its greatest nominal.

        That is 15σ away or more, so no design has any yield. The first limit's ratio is at least that of its
        first term, whose reciprocal the last limit is made of.
        """
        first = self.limits[0]
        term = replace(first.terms[0], difference=None)
        self.limits[0] = replace(first, terms=(term, *first.terms[1:]))
        beyond = 1.3 * self.nominal_ranges[0, 1] / self.reference[0]
        opposite = Term(beyond / (first.factor * term.weight), -term.powers - np.eye(self.size)[0])
        self.limits[-1] = replace(self.limits[-1], terms=(opposite,), norm=1, factor=1.0)

    def _draw_starts(self, rng):
        """Today's design is one at which the model works. Half keep every limit, if any such is drawn."""
        low, high = self.start_ranges.T
        drawn = low * (high / low) ** rng.random((2000, self.size))
        drawn = np.vstack([drawn, self.reference])
        at_mean = np.zeros((len(self.limits), self.size))
        means, slopes = linearised(self.margins, drawn, self.tolerances / 3, at_mean)
        sigmas = np.linalg.norm(slopes, axis=-1)
        # Near a pole or a zero, a demand varies by more than a third, and real assemblies would cross it.
        working = (sigmas < 1 / 3).all(axis=1) & (drawn > 3 * self.tolerances).all(axis=1)
        working[-1] = True
        feasible = (special.ndtr(-means / sigmas).sum(axis=1) < self.rejects)[working]
        drawn = drawn[working]
        chosen = np.argmax(feasible[:-1] == (rng.random() < 0.5))
        self.today = drawn[chosen]
        self.starts_feasible = bool(feasible[chosen])
        self.starts = [self.today, *drawn[-5:]]

    def relative(self, x):
        """A size of zero or less is undefined: it could otherwise keep a limit by its sign alone."""
        return np.where(x > 0, x / self.reference, np.nan)

    def margins(self, x):
        v = self.relative(x)
        return -np.log(np.stack([limit.ratio(v) for limit in self.limits], axis=-1))

    def objective(self, x):
        v = self.relative(x)
        return sum(term(v) for term in self.objective_terms)

    def __call__(self, **point):
        """One run, as a solver would make it."""
        x = np.array([point[f"x{k}"] for k in range(self.size)])
        v = self.relative(x)
        outputs = {f"g{k}": float(limit.output(v)) for k, limit in enumerate(self.limits)}
        outputs["mass"] = float(self.objective(x))
        if self.raises and not np.isfinite(list(outputs.values())).all():
            raise ValueError("math domain error")
        return outputs

    def study(self):
        parameters = []
        for k in range(self.size):
            keys = {"tol": float(self.tolerances[k])}
            if self.moving[k]:
                keys["nominal_range"] = tuple(self.nominal_ranges[k].tolist())
            if self.prices[k]:
                keys["tol_range"] = tuple(self.tolerance_ranges[k].tolist())
                keys["cost"] = pceq.costs.ReciprocalPower(float(self.prices[k]))
            parameters.append(pceq.Parameter(f"x{k}", float(self.today[k]), **keys))
        return pceq.Study(
            self,
            parameters,
            [limit.kpc(f"g{k}") for k, limit in enumerate(self.limits)],
            pceq.Goal(min_yield=1 - self.rejects),
            objectives=[pceq.Objective("mass")],
        )
