"""The global search: NSGA-II over the whole range, to find the basins that gradient solves then polish."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pceq.analysis.measures import Measure
from pceq.arrays import Array
from pceq.chaos.sampling import latin, stream
from pceq.synthesis.evolution import evolve, non_dominated, spread_out
from pceq.synthesis.search import Constraint, Search

#: Designs whose nominals differ by this share of a half-range may be in different basins.
_APART = 0.5
_LATEST = 600  # designs: ten generations, among which the front is


@dataclass(frozen=True)
class Evolution:
    population: int = 60
    #: By default 40, or fewer for a few variables.
    generations: int | None = None
    #: Designs to put in the first population.
    starts: Sequence[Array] = ()


def useful_span(measure: Measure) -> tuple[float, float]:
    """From half the goal to twice it: beyond are designs that never work, or that cost far too much."""
    goal = measure.goal or (1.0 if measure.of_moments else 3.0)
    return min(goal / 2, goal), max(2 * goal, goal + 0.1)


class Archive:
    """Every design that NSGA-II tried on a surrogate, with rough moments. It trades cost against the leading
    measure, and against the objectives if `trading`; else they are weighted into the cost.

    `ran` and `failed` are (n, variables) nominals at which the model did and did not run: a design nearer to
    a failure than to any run is taken to fail.
    """

    def __init__(
        self, search: Search, leading: Measure, evolution: Evolution, trading: bool, ran: Array, failed: Array
    ) -> None:
        self.search = search
        self._leading = leading
        self._trading = trading
        self._ran = ran
        self._failed = failed
        space, size = search.space, evolution.population
        self.designs = np.zeros((0, len(space)))
        self.moments = np.zeros((2, 0, search.surrogate.quantities.count))
        starts = np.reshape([*evolution.starts, space.today], (-1, len(space)))
        random = space.lower + (space.upper - space.lower) * latin(
            size, len(space), stream(search.seed, "first population")
        )
        first = np.concatenate([starts[spread_out(starts, size // 2)], random])[:size]
        generations = evolution.generations or min(6 + 3 * len(space), 40)
        evolve(self._tried, first, space.lower, space.upper, generations, search.seed)

    def _tried(self, designs: Array) -> tuple[Array, Array]:
        designs = self.search.space.repaired(designs)
        moments = self.search.population(designs)
        if len(self._failed):
            nominal = self.search.space.nominal
            gaps = [
                np.linalg.norm((designs[:, None] - known)[..., nominal], axis=2).min(axis=1)
                for known in (self._failed, self._ran)
            ]
            moments[:, gaps[0] < gaps[1]] = np.nan
        self.designs, self.moments = (
            np.vstack([self.designs, designs]),
            np.concatenate([self.moments, moments], 1),
        )
        return self.scores(designs, moments)

    def scores(self, designs: Array, moments: Array) -> tuple[Array, Array]:
        """Cost, less quality and any objectives, all to minimise; and how far the constraints are broken."""
        search, leading, (mean, std) = self.search, self._leading, np.nan_to_num(moments)
        cost = search.rough_cost(designs, mean, std)
        low, high = useful_span(leading)
        quality = np.clip(leading.values(mean, std).min(axis=1), -1e6, high)
        broken = [-measure.values(mean, std).min(axis=1) for measure in search.constraints]
        broken += [
            1e9 * np.isnan(moments).any(axis=(0, 2)),
            (low - quality) * (self._trading or leading.goal is not None),
        ]
        columns = (
            [cost, -quality, mean[:, search.objectives] * search.signs]
            if self._trading
            else [cost + mean @ search.weights, -quality]
        )
        return np.column_stack(columns), np.max([np.zeros(len(designs)), *broken], axis=0)

    def basins(self, constraints: Sequence[Constraint], count: int) -> list[Array]:
        """The best few designs for these constraints that lie apart, the best first."""
        search, (mean, std) = self.search, np.nan_to_num(self.moments)
        given = [*constraints, *(Constraint(measure, 0.0) for measure in search.constraints)]
        broken = [((c.level - c.measure.values(mean, std)) / c.norm).max(axis=1) for c in given]
        # The moments are rough, so a design a little short of its level may well be the best.
        violation = np.max([np.zeros(len(mean)), *(part - 0.05 for part in broken)], axis=0)
        violation[np.isnan(self.moments).any(axis=(0, 2))] = np.inf
        order = np.lexsort((search.rough_cost(self.designs, mean, std) + mean @ search.weights, violation))
        order = order[: max(np.isfinite(violation).sum(), 1)]
        found = list[Array]()
        nominal = search.space.nominal
        while len(order) and len(found) < count:
            found.append(self.designs[order[0]])
            order = order[np.abs(self.designs[order] - found[-1])[:, nominal].max(axis=1, initial=0) > _APART]
        return found

    def trade_offs(self, count: int) -> Array:
        """Well-spread designs that no other beats in cost, quality and the objectives."""
        scores, broken = self.scores(self.designs[-_LATEST:], self.moments[:, -_LATEST:])
        rows = np.flatnonzero(broken <= broken.min())
        rows = rows[non_dominated(scores[rows])]
        rows = rows[spread_out(scores[rows], count)]
        return self.designs[-_LATEST:][rows]
