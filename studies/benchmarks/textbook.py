"""The true reject rate of a design with normal parameters, and the textbook search for the cheapest one.

Only NumPy and SciPy are used. A tolerance is 3σ, and a score is a deviation in units of σ.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special, stats
from scipy.optimize import minimize

#: The step of a difference in scores. It is large so that a second difference, by the design, keeps digits.
SCORE_STEP = 1e-3
#: The step of a difference in the logarithm of a design variable.
DESIGN_STEP = 1e-6
#: A limit that is more σ away than this adds under 1e-12 to the reject rate, so it needs no points.
FAR_INDEX = 7.0
#: One part of every sample is this many times as wide as the parameters, to find unforeseen failure modes.
WIDE = 2.0
#: 2¹³ points about each design point give a rate to about 1%, which is 0.02% of a typical total.
SEARCH_POWER = 13
#: 2¹⁶ points about each design point give a rate to about 0.3%.
CHECK_POWER = 16
#: The corrections end when the sampled rate is this close to the goal, as a fraction of it.
RATE_TOLERANCE = 0.005
#: A margin or a logarithm of a cost this large stands for an undefined one, so that SLSQP steps back.
UNDEFINED = 1e3


@cache
def normal_points(dimensions, power, seed):
    """Scrambled Sobol points as standard normal scores. Half a cell is added so that none is infinite."""
    return special.ndtri(stats.qmc.Sobol(dimensions, rng=seed).random_base2(power) + 2.0**-31)


def linearised(margins, nominals, sigmas, points):
    """Each margin's tangent plane at its own point: its value at the mean, and its slopes by the scores.

    `nominals` and `sigmas` are (..., d), `points` is (m, d), and the results are (..., m) and (..., m, d).
    """
    size = points.shape[1]
    scores = points[:, None] + SCORE_STEP * np.vstack([np.zeros(size), np.eye(size)])
    with np.errstate(all="ignore"):
        values = margins(nominals[..., None, None, :] + sigmas[..., None, None, :] * scores)
        own = np.einsum("...jkj->...jk", values)
        slopes = (own[..., 1:] - own[..., :1]) / SCORE_STEP
        return own[..., 0] - (slopes * points).sum(axis=-1), slopes


def design_points(margins, nominals, sigmas, count):
    """The likeliest failing scores of each limit, by the iteration of Rackwitz and Fiessler (1978).

    They only centre a sample, whose weights are right wherever it is centred, so they need not converge.
    """
    points = np.zeros((count, len(nominals)))
    for _ in range(8):
        offsets, slopes = linearised(margins, nominals, sigmas, points)
        with np.errstate(all="ignore"):
            lengths = np.linalg.norm(slopes, axis=1)
            indices = np.clip(offsets / lengths, 0, FAR_INDEX)
            moved = -(indices / lengths)[:, None] * slopes
        # A point at which the model is undefined goes halfway back to the mean.
        points = np.where(np.isfinite(moved), moved, points / 2)
    return points


def reject_shares(margins, nominals, sigmas, points, power, seed):
    """Each limit's part of the joint reject rate, by importance sampling about the design points.

    An assembly that fails several limits is split between them, and an undefined margin is a failure.
    """
    size = len(nominals)
    base = normal_points(size, power, seed)
    near = np.linalg.norm(points, axis=1) < FAR_INDEX - SCORE_STEP
    centres = np.vstack([np.zeros(size), points[near]])
    shares = np.zeros(len(points))
    for scores in [WIDE * base, *(centre + base for centre in centres)]:
        with np.errstate(all="ignore"):
            failed = ~(margins(nominals + sigmas * scores) >= 0)
        rejected = failed.any(axis=1)
        scores = scores[rejected]
        failed = failed[rejected]
        # These are the densities of all parts of the sample, over the true density.
        shifted = np.exp(scores @ centres.T - (centres**2).sum(axis=1) / 2).sum(axis=1)
        wide = np.exp((1 - WIDE**-2) * (scores**2).sum(axis=1) / 2) / WIDE**size
        weights = 1 / ((shifted + wide) * len(base))
        shares += (weights / failed.sum(axis=1)) @ failed
    return shares


@dataclass(frozen=True)
class Optimum:
    nominals: np.ndarray
    tolerances: np.ndarray
    total: float


class NormalDesign:
    """A problem of the least cost plus mean objective, for a joint reject rate of at most `rejects`.

    A subclass gives the two functions below and these attributes, for d parameters:

    - `nominal_ranges` and `tolerance_ranges`, each (d, 2). A fixed value has both ends equal.
    - `prices`, (d,): a tolerance t costs its price / t.
    - `rejects`, and `starts`, a list of nominals from which to search.
    """

    def margins(self, x):
        """(..., d) values give (..., m) margins of order 1, which are negative where a limit is broken."""
        raise NotImplementedError

    def objective(self, x):
        """(..., d) values give (...) positive objectives. Only parameters whose nominals move may count."""
        raise NotImplementedError

    @property
    def moving(self):
        return self.nominal_ranges[:, 1] > self.nominal_ranges[:, 0]

    @property
    def limit_count(self):
        return len(self.margins(self.starts[0]))

    def total(self, nominals, tolerances):
        """The cost plus the objective's mean, by a Gauss–Hermite rule that is exact to degree 9."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(5)
        count = self.moving.sum()
        grid = np.indices([len(nodes)] * count).reshape(count, -1).T
        scores = np.zeros((len(grid), len(nominals)))
        scores[:, self.moving] = nodes[grid]
        with np.errstate(all="ignore"):
            values = self.objective(nominals + tolerances / 3 * scores)
        mean = np.average(values, weights=weights[grid].prod(axis=1))
        return float((self.prices / tolerances).sum() + mean) if np.isfinite(mean) else np.inf

    def shares(self, nominals, tolerances):
        """Each limit's part of the true joint reject rate, from other points than the search's."""
        points = design_points(self.margins, nominals, tolerances / 3, self.limit_count)
        return reject_shares(self.margins, nominals, tolerances / 3, points, CHECK_POWER, seed=1)

    def rate(self, nominals, tolerances):
        return float(self.shares(nominals, tolerances).sum())

    @cached_property
    def optimum(self):
        return TextbookSearch(self).best()

    @property
    def least(self):
        """The least total that the search finds, or None if it finds no design."""
        return None if self.optimum is None else self.optimum.total


class TextbookSearch:
    """SLSQP with each limit moved in by βσ, and then with the β's corrected by importance sampling.

    The variables z are the logarithms of the free nominals and tolerances.
    """

    #: A nominal stays this many σ above zero, since quotients and roots have no mean any nearer.
    CLEAR_OF_ZERO = 6
    #: First solutions whose variables all agree this closely are in one basin.
    SAME_BASIN = 0.02
    #: The corrections change a total by a few per cent, so a basin that is this much dearer cannot win.
    HOPELESS = 1.1
    #: A correction moves no variable further than this, since it was sampled at one design.
    REACH = 0.3
    #: Most problems need three corrections, and those near a pole about ten.
    MOST_CORRECTIONS = 25
    #: This is about the curvature of a total's logarithm, so it halves a step.
    FIRST_DAMPING = 0.5
    #: A constraint counts as kept if it is broken by less than this.
    FEASIBLE = 1e-5

    def __init__(self, problem):
        self.problem = problem
        ranges = np.vstack([problem.nominal_ranges, problem.tolerance_ranges]).astype(float)
        self.size = len(problem.prices)
        self.free = ranges[:, 1] > ranges[:, 0]
        self.fixed = ranges[:, 0].copy()
        floor = self.CLEAR_OF_ZERO * problem.tolerance_ranges[:, 1] / 3
        ranges[: self.size, 0] = np.maximum(ranges[: self.size, 0], floor)
        self.bounds = np.log(ranges[self.free])

    def design(self, z):
        values = np.tile(self.fixed, (*z.shape[:-1], 1))
        values[..., self.free] = np.exp(z)
        return values[..., : self.size], values[..., self.size :]

    def log_total(self, z):
        """The mean is by a rule of degree 3 here, which needs only two points a parameter."""
        nominals, tolerances = self.design(z)
        scores = np.sqrt(self.size) * np.vstack([np.eye(self.size), -np.eye(self.size)])
        mean = self.problem.objective(nominals[..., None, :] + tolerances[..., None, :] / 3 * scores)
        return np.log(mean.mean(axis=-1) + (self.problem.prices / tolerances).sum(axis=-1))

    def planes(self, z, points):
        """The mean and σ of each margin's tangent plane."""
        nominals, tolerances = self.design(z)
        offsets, slopes = linearised(self.problem.margins, nominals, tolerances / 3, points)
        return offsets, np.linalg.norm(slopes, axis=-1)

    def solve(self, start, slack, bounds, damping=0):
        """The least total at which every slack is positive, or None. Further variables may follow z's own.

        `damping` is the price of the squared distance from the start.
        """
        count = len(self.bounds)

        def damped_total(variables):
            z = variables[..., :count]
            return self.log_total(z) + damping * ((z - start[:count]) ** 2).sum(axis=-1)

        def with_slopes(function, undefined):
            def value(z):
                return np.nan_to_num(function(z), nan=undefined, posinf=undefined, neginf=undefined)

            def slopes(z):
                values = value(z + DESIGN_STEP * np.vstack([np.zeros(len(z)), np.eye(len(z))]))
                return np.ascontiguousarray((values[1:] - values[0]).T / DESIGN_STEP)

            return value, slopes

        cost, cost_slopes = with_slopes(damped_total, UNDEFINED)
        kept, kept_slopes = with_slopes(slack, -UNDEFINED)
        with np.errstate(all="ignore"):
            found = minimize(
                cost,
                start,
                jac=cost_slopes,
                method="SLSQP",
                bounds=bounds,
                constraints={"type": "ineq", "fun": kept, "jac": kept_slopes},
                options={"maxiter": 100, "ftol": 1e-8},
            )
            return found.x if kept(found.x).min() > -self.FEASIBLE else None

    def first_solution(self, nominals):
        """Each limit is linearised at the mean, and has an equal part of the rejects."""
        count = self.problem.limit_count
        index = -special.ndtri(self.problem.rejects / count)
        tolerances = np.sqrt(self.problem.tolerance_ranges.prod(axis=1))
        start = np.log(np.append(nominals, tolerances)[self.free])

        def slack(z):
            means, sigmas = self.planes(z, np.zeros((count, self.size)))
            return means - index * sigmas

        return self.solve(np.clip(start, *self.bounds.T), slack, self.bounds)

    def reshared(self, z, points, shares, damping):
        """The best design near z, with each limit's β a variable and their rejects adding up to the goal.

        A limit's index is that of the plane at its design point, shifted to match its sampled rejects.
        """
        rejects = self.problem.rejects
        means, sigmas = self.planes(z, points)
        indices = np.minimum(-special.ndtri(shares), FAR_INDEX)
        shifts = np.where(indices < FAR_INDEX, indices - means / sigmas, 0)

        def slack(variables):
            design, betas = np.split(variables, [len(z)], axis=-1)
            means, sigmas = self.planes(design, points)
            joint = -special.ndtri(special.ndtr(-betas).sum(axis=-1, keepdims=True))
            return np.concatenate(
                [means - (betas - shifts) * sigmas, joint + special.ndtri(rejects)], axis=-1
            )

        near = np.clip(z[:, None] + [-self.REACH, self.REACH], self.bounds[:, :1], self.bounds[:, 1:])
        bounds = np.vstack([near, np.tile([-special.ndtri(rejects), FAR_INDEX], (len(points), 1))])
        found = self.solve(np.clip(np.append(z, indices), *bounds.T), slack, bounds, damping)
        return None if found is None else found[: len(z)]

    def corrected(self, z):
        """Samples the rejects and shares them anew, until their true joint rate meets the goal."""
        problem = self.problem
        best = None
        damping = 0
        last_miss = np.inf
        for step in range(self.MOST_CORRECTIONS):
            nominals, tolerances = self.design(z)
            points = design_points(problem.margins, nominals, tolerances / 3, problem.limit_count)
            shares = reject_shares(problem.margins, nominals, tolerances / 3, points, SEARCH_POWER, seed=0)
            excess = shares.sum() / problem.rejects - 1
            total = problem.total(nominals, tolerances)
            if excess < RATE_TOLERANCE and (best is None or total < best.total):
                best = Optimum(nominals, tolerances, total)
            # The first two designs may meet the goal by chance, before the rejects are well shared.
            if step >= 2 and abs(excess) < RATE_TOLERANCE:
                break
            # Near a pole the planes hold only over short steps, and undamped corrections would oscillate.
            miss = abs(np.log1p(excess))
            if miss > max(last_miss / 2, RATE_TOLERANCE):
                damping = max(3 * damping, self.FIRST_DAMPING)
            last_miss = miss
            z = self.reshared(z, points, shares, damping)
            if z is None:
                break
        return best

    def best(self):
        solutions = [self.first_solution(start) for start in self.problem.starts]
        basins = []
        for z in sorted((z for z in solutions if z is not None), key=self.log_total):
            if any(np.allclose(z, other, rtol=0, atol=self.SAME_BASIN) for other in basins):
                continue
            if not basins or self.log_total(z) < self.log_total(basins[0]) + np.log(self.HOPELESS):
                basins.append(z)
        optima = [self.corrected(z) for z in basins]
        return min((each for each in optima if each is not None), key=lambda each: each.total, default=None)
