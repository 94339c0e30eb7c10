"""Where the nominals go: the best basin of the whole range, then a trust region that follows the design."""

import numpy as np

from pceq.analysis.measures import Measure
from pceq.arrays import Array
from pceq.errors import ModelError
from pceq.study.inputs import Inputs
from pceq.surrogate.base import Surrogate
from pceq.synthesis.aims import Aim
from pceq.synthesis.basins import Archive, Evolution
from pceq.synthesis.search import Local, Search
from pceq.synthesis.space import Box
from pceq.synthesis.survey import NEAR, Survey

_BASINS, _GLOBAL_ROUNDS, _MOST_MOVES = 3, 4, 12
_FLAT = 1e-3  # of the cost: a gain that is not worth another batch of runs
#: A local surrogate's first reach, in half-ranges of a nominal.
_TRUST = 0.25
#: Runs in a trust region that the surrogate predicts to this share of σ say that it steers well there.
_STEERS = 0.05
#: Beyond this many variables a population of 60 searches nothing, and the gradient solves are left to it.
_MOST_EVOLVED = 80
#: A gain, as a share of the cost, that is beyond the scatter of two solves in one basin.
_OTHER_BASIN = 0.02
#: A design this far out in its trust region may have been stopped by the region, and not by the problem.
_EDGE = 0.7
#: A constraint that is broken by this share of its level is kept once the level has been calibrated.
_ALL_BUT_KEPT = 0.02
_SPREAD = 3.0  # σ to each side, as far as a design's checks go in every variable
#: With more random variables, a second solve on the model itself takes a minute.
_MOST_SAMPLED = 8


class Placement:
    def __init__(self, survey: Survey, search: Search, leading: Measure, evolution: Evolution) -> None:
        self.survey, self.space, self.fit = survey, survey.space, survey.fit
        self._search, self._leading, self._evolution = search, leading, evolution
        #: The design about which the surrogate is known to steer well, and how far from it.
        self._centre: Array | None = None
        self._reach = _TRUST
        #: The latest surrogate of the whole range.
        self.whole = self.fit.surrogate

    @property
    def _local(self) -> bool:
        return self.survey.local and not (self.fit.direct and self.fit.surrogate.replaced.all())

    @property
    def search(self) -> Search:
        """On the surrogate as it now is."""
        return self._search.on(self.fit.surrogate)

    def archive(self, trading: bool = False) -> Archive:
        return Archive(
            self.search, self._leading, self._evolution, trading, self.survey.ran, self.survey.failed
        )

    def best_basin(self, aim: Aim) -> Array:
        """NSGA-II finds the basins. Each is polished and tried on the model, until the best stays best."""
        space, search = self.space, self.search
        rugged = space.moves or (space.discrete and (search.scrap.any() or search.weights.any()))
        if not rugged or len(space) > _MOST_EVOLVED:
            return space.today
        if self._local:
            self.widen()
        best, tried = None, list[Array]()
        for rounds_left in reversed(range(_GLOBAL_ROUNDS)):
            self.whole = self.fit.surrogate
            starts = self.archive().basins(aim.constraints, _BASINS)
            ranked = self._polished(aim, [*starts, *([] if best is None else [best])])
            stayed, best = best is not None and self._gap(ranked[0], best) < _TRUST, ranked[0]
            if stayed or not rounds_left or not self._local:
                break
            # The runner-up too, since a surrogate that is wrong about it would never look there again.
            untried = [d for d in ranked if all(self._gap(d, other) > _TRUST for other in tried)]
            fresh = untried[:2] or [best]
            tried += fresh
            if all([self._scouted(design, _TRUST) for design in fresh]):  # each is to be run
                break
            self._refit(self.fit.job.inputs)
        assert best is not None
        return best

    def rival(self, aim: Aim, design: Array, local: Local, box: Box) -> Array | None:
        """A better design in another basin of the tolerances, as where either of two stops may hold a limit.

        The solve starts from the design's mirror image: loose where it was tightened, and tight where not.
        """
        space = self.space
        if self.fit.surrogate.is_polynomial or (self.fit.direct and len(space.inputs) > _MOST_SAMPLED):
            return None
        start = space.with_tolerances(design, 2 * space.today - design)
        try:
            other, there = aim.solve(self.search, start, self.trusted(design, box))
        except ModelError:
            return None
        (_, old), (broken, new) = aim.merit(local, design), aim.merit(there, other)
        return other if broken <= _ALL_BUT_KEPT and old - new > _OTHER_BASIN * aim.size(local) else None

    def _gap(self, one: Array, other: Array) -> float:
        return float(np.abs(one - other)[self.space.nominal].max(initial=0))

    def _polished(self, aim: Aim, starts: list[Array]) -> list[Array]:
        """The distinct optima from these starts, the best first."""
        found, failure = [], None
        for start in starts:
            try:
                design, local = aim.solve(self.search, start, self._clear_of_failures(start))
            except ModelError as error:
                failure = error
                continue
            violation, objective = aim.merit(local, design)
            found.append(((max(violation - _ALL_BUT_KEPT, 0), objective), design))
        if failure and not found:
            raise failure
        ranked = [design for _, design in sorted(found, key=lambda pair: pair[0])]
        return [d for n, d in enumerate(ranked) if all(self._gap(d, other) > _TRUST for other in ranked[:n])]

    def _clear_of_failures(self, design: Array, box: Box | None = None) -> Box:
        """Bounds that stop halfway to each design near which the model failed, in its farthest nominal."""
        box, nominal = box or self.space.box, self.space.nominal
        lower, upper = box.lower.copy(), box.upper.copy()
        for gaps in (self.survey.failed - design) * nominal:
            if (gap := gaps[variable := int(np.abs(gaps).argmax())]) > 0:
                upper[variable] = min(upper[variable], design[variable] + gap / 2)
            elif gap < 0:
                lower[variable] = max(lower[variable], design[variable] + gap / 2)
        return Box(lower, upper)

    def _scouted(self, design: Array, reach: float) -> bool:
        """Run a batch about a design, and say whether the surrogate foresaw it."""
        space, surrogate = self.space, self.fit.surrogate
        if self.fit.left < 4 * self.fit.thresholds.batch:
            return True
        count = max(self.fit.thresholds.batch, len(space.inputs) + 2) * (4 if self.fit.cheap else 1)
        x, values = self.survey.run_within(space.box.around(design, reach * space.nominal), count)
        if not len(x):
            return False
        mean, std = space.moments(design)
        own = surrogate.expanded(
            mean + std * np.random.default_rng(0).standard_normal((64, len(mean))), False
        )
        scale = np.nan_to_num(own - own[0]).std(axis=0) + self.fit.least_scale[surrogate.quantities.columns]
        # A slope is what steers, so a miss counts against the change over the region too.
        allowed = _STEERS * scale + _STEERS / 5 * values.std(axis=0) + 1e-9 * np.abs(values).max(axis=0)
        return bool((np.sqrt(((surrogate.expanded(x, False) - values) ** 2).mean(axis=0)) <= allowed).all())

    def _refit(self, frame: Inputs) -> None:
        self.fit.frame, rough = frame, self.fit.surrogate.replaced * self.fit.direct
        self.fit.refit()
        self.fit.restart()
        if rough.any():
            self.fit.go_direct(rough)

    def trusted(self, design: Array, box: Box) -> Box:
        box = self._clear_of_failures(design, box)
        if not self._local:
            return box
        reach = np.where(self.space.nominal, self._reach, np.inf)
        reach[list(self.space.stock)] = np.inf
        return box.around(design if self._centre is None else self._centre, reach)

    def settle(self, aim: Aim, start: Array, box: Box) -> tuple[Array, Local]:
        """Solve; and while the design stops where its surrogate is not known to hold, fit one there."""
        space = self.space
        for _ in range(_MOST_MOVES):
            if self._local and (self._centre is None or self._gap(start, self._centre) > _EDGE * self._reach):
                self._centre, before = start, self._reach
                self._reach = min(2 * before, 2 * _TRUST) if self._scouted(start, before) else _TRUST
                if self._reach == _TRUST:
                    self._refit(space.covering(space.inputs_at(start), _TRUST))
            origin, (start, local) = start, aim.solve(self.search, start, self.trusted(start, box))
            if (
                not self._local
                or self._centre is None
                or self._gap(start, self._centre) <= _EDGE * self._reach
            ):
                break
            (broken, old), (_, new) = aim.merit(local, origin), aim.merit(local, start)
            if broken <= 0.01 and abs(old - new) <= _FLAT * aim.size(local):  # a valley with a level floor
                self._centre = start
                break
        self.frame([start])
        return start, local

    def widen(self) -> Surrogate:
        """Go back to a surrogate of the whole range, from all the runs that there now are."""
        if self.fit.surrogate is not self.whole:
            self._refit(self.fit.job.inputs)
        self.whole, self._centre, self._reach = self.fit.surrogate, None, _TRUST
        return self.whole

    def correct(self, aim: Aim, start: Array, box: Box) -> tuple[Array, Local]:
        """Solve again near a design that need not be the very best, with no runs to steer by."""
        reach = np.where(self.space.nominal & self._local, 2 * NEAR, np.inf)
        start, local = aim.solve(self.search, start, self._clear_of_failures(start, box).around(start, reach))
        self.frame([start])
        return start, local

    def on_whole_range(self, aim: Aim, start: Array) -> Array:
        return aim.solve(self.search, start, self._clear_of_failures(start))[0]

    def frame(self, designs: list[Array]) -> None:
        """Let the next regression be about these designs."""
        space = self.space
        low, high = np.min(designs, axis=0), np.max(designs, axis=0)
        reach = (high - low)[space.nominal] / 2 + 2 * NEAR
        self.fit.frame = space.covering(space.inputs_at(space.with_tolerances((low + high) / 2, high)), reach)

    def visit(self, inputs: Inputs) -> None:
        self.fit.frame = self.space.covering(inputs, NEAR)
        self.fit.restart()

    def retreat(self, error: ModelError, design: Array, box: Box) -> tuple[Array, Box]:
        """After a failure at a design: a safer one, and bounds that keep the search from going back."""
        space, survey = self.space, self.survey
        blamed = survey.blamed(error, space.inputs_at(design)) & ~space.nominal
        safer = np.where(blamed, np.maximum(design - 0.3, space.lower), design)
        if space.moves:
            # A single run within the spread of this design's assemblies does not show that all of them run.
            mean, std = space.moments(design)
            means = space.moments(space.with_tolerances(survey.ran, design))[0]
            ran = survey.ran[(np.abs(means - mean) > _SPREAD * std).any(axis=1)]
            ran = ran if len(ran) else space.today[None]
            nearest = ran[np.linalg.norm((ran - design)[:, space.nominal], axis=1).argmin()]
            survey.failed = np.vstack([survey.failed, design])
            safer = np.where(space.nominal, (design + nearest) / 2, safer)
        if np.allclose(safer, design, rtol=0, atol=1e-3):
            raise error
        # In every nominal: the edge of the failures may lie aslant, and a step aside would meet it again.
        reach = np.where(space.nominal, self._gap(design, safer) / 2, np.inf)
        upper = np.where(blamed, safer, space.with_tolerances(space.upper, box.upper))
        return safer, Box(space.lower, upper).around(safer, reach)
