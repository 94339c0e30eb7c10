"""The design variables: the log of each free tolerance, then each free nominal scaled to [-1, 1]."""

from dataclasses import dataclass

import numpy as np

from pceq.arrays import Array
from pceq.chaos.marginals import NORMAL, UNIFORM
from pceq.chaos.polynomial import scatter
from pceq.errors import InputError
from pceq.study.inputs import Inputs
from pceq.study.parameter import Parameter
from pceq.study.study import Study
from pceq.synthesis.pricing import Pricing
from pceq.synthesis.tolerances import Tolerance, tied_tolerance

#: A distribution whose shape changes with its size, unless `shape` fixes it.
_RESHAPED = ("lognormal", "gamma", "weibull", "truncated")


@dataclass(frozen=True)
class Box:
    """Bounds on the design variables."""

    lower: Array
    upper: Array
    #: Whether it leaves no choice of process or of listed value.
    chosen: bool = False

    def around(self, centre: Array, reach: Array) -> "Box":
        """The part of it within `reach` of a point in it."""
        centre = np.clip(centre, self.lower, self.upper)
        return Box(np.maximum(self.lower, centre - reach), np.minimum(self.upper, centre + reach))


@dataclass(frozen=True)
class Affine:
    """(d,) each: where an input is, and how wide, from the half-width h and the nominal n of its parameter.

    The place is `place` + `place_per_tol` · h + `place_per_nominal` · n; the width is `width` +
    `width_per_tol` · h.
    """

    place: Array
    place_per_tol: Array
    place_per_nominal: Array
    width: Array
    width_per_tol: Array


class Space:
    """`inputs` covers every variable that varies, or differs between designs.

    With `ratios`, one number for each parameter, all tolerances are one variable and keep those proportions.
    A tolerance that is a percentage is a variable at the stated nominal, and follows the nominal from there.
    """

    def __init__(self, study: Study, ratios: Array | None = None) -> None:
        self.study, self.pricing, self.tied = study, Pricing(study.parameters), ratios is not None
        parameters = study.parameters
        self.sized = _tolerances(study) if ratios is None else [tied_tolerance(parameters, ratios)]
        self._moved = np.array([c for c, p in enumerate(parameters) if p.nominal_range], dtype=int)
        if not self.sized and not len(self._moved):
            raise InputError(
                "parameters: none is a design variable; give some a tol_range and a cost "
                "(in a sheet, the columns min tol, max tol and cost), or a nominal_range"
            )
        #: How many of the variables are tolerances.
        self.tolerances = len(self.sized)
        self._columns = np.array([column for tol in self.sized for column in tol.members], dtype=int)
        self._owner = np.array([v for v, tol in enumerate(self.sized) for _ in tol.members], dtype=int)
        self._ratios = np.ones(len(self._columns)) if ratios is None else ratios[self._columns]
        ranges = [(parameters[c].tol_range if self.tied else None) or (0, np.inf) for c in self._columns]
        self._ranges = np.reshape(ranges, (-1, 2)).T
        self._gather = scatter(self._owner, self.tolerances)
        self._today = np.array([[p.half_width for p in parameters], [p.nominal for p in parameters]])
        spans = np.array([parameters[column].nominal_range for column in self._moved]).reshape(-1, 2)
        self._middle, self._reach = spans.mean(axis=1), np.diff(spans, axis=1)[:, 0] / 2
        self._relative = np.array([c for c in self._moved if _is_relative(parameters[c])], dtype=int)
        #: The stock sizes of each nominal that has them, by variable.
        self.stock = {
            self.tolerances + k: (np.array(sizes) - self._middle[k]) / (self._reach[k] or 1)
            for k, column in enumerate(self._moved)
            if (sizes := parameters[column].allowed_nominals)
        }
        ends = np.array([[tol.pieces.min(), tol.pieces.max()] for tol in self.sized]).reshape(-1, 2)
        self.lower, self.upper = np.concatenate([ends, np.outer(self._reach > 0, [-1.0, 1.0])]).T
        self.box, self.nominal = Box(self.lower, self.upper), np.arange(len(self.lower)) >= self.tolerances
        self._link()

    def _link(self) -> None:
        """Each input's mean and σ, and its band, as linear functions, with its shape held at mid-range."""
        study, centre = self.study, (self.lower + self.upper) / 2
        middle, added = self.parameters(centre), study.adapter.auxiliaries if study.adapter else ()
        place = {parameter.name: column for column, parameter in enumerate(middle)}
        free = {*self._columns.tolist(), *self._moved.tolist()}
        every = study.inputs_of(middle, np.arange(len(middle) + len(added)))
        owner = np.array([*range(len(middle)), *(place.get(each.owner, 0) for each in added)])
        h, n = (part[owner] for part in self.values(centre))
        by_tol = np.where(h > 0, h, np.inf)
        zone = np.array([p.zone is not None for p in middle] + [False] * len(added))
        shift = np.array([p.shift for p in middle] + [0] * len(added))
        per_tol = np.array(
            [zone + (every.mean - every.centre - shift) / by_tol, zone, every.std / by_tol, 1.0 * ~zone]
        )
        per_nominal = np.ones(len(owner))
        for row, each in enumerate(added, len(middle)):
            known = each.owner in place
            wide = every.half_width[row] / (every.std[row] or 1)
            per_tol[:, row] = known * np.array(
                [each.mean_per_tol] * 2 + [each.std_per_tol, wide * each.std_per_tol]
            )
            per_nominal[row] = known * each.mean_per_nominal
        changes = np.isin(owner, list(free)) & (
            per_tol[:3].any(axis=0) | (np.isin(owner, self._moved) * per_nominal != 0)
        )
        columns = np.flatnonzero((every.std > 0) | changes)
        self.inputs, self._input_owner = study.inputs_of(middle, columns), owner[columns]
        self._by_owner = scatter(self._input_owner, len(middle))
        self.distribution, self.band = (
            Affine(
                *(part[columns] for part in (at - p * h - per_nominal * n, p, per_nominal, wide - w * h, w))
            )
            for at, p, wide, w in (
                (every.mean, per_tol[0], every.std, per_tol[2]),
                (every.centre, per_tol[1], every.half_width * ~zone, per_tol[3]),
            )
        )
        own = [middle[column] for column in free]
        #: Whether those functions are exact, so that a design's inputs need no parameters.
        self._affine = (
            not self.tied
            and not any(
                p.distribution in _RESHAPED if isinstance(p.distribution, str) else False for p in own
            )
            and not any(isinstance(tol, str) for p in own for tol in (p.tol, *(q.tol for q in p.processes)))
        )

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def moves(self) -> bool:
        """Whether any nominal is free."""
        return bool(self._reach.any())

    @property
    def discrete(self) -> bool:
        return bool(self.stock) or any(len(tol.pieces) > 1 or tol.drawn is not None for tol in self.sized)

    def locate(self, half_widths: Array, nominals: Array) -> Array:
        """The variables nearest to these values of every parameter."""
        first = np.searchsorted(self._owner, np.arange(self.tolerances))
        tolerances = np.log(np.maximum(half_widths[self._columns[first]] / self._ratios[first], 1e-300))
        moved = (nominals[self._moved] - self._middle) / np.where(self._reach > 0, self._reach, np.inf)
        return np.clip(np.concatenate([tolerances, moved]), self.lower, self.upper)

    @property
    def today(self) -> Array:
        return self.locate(*self._today)

    def with_tolerances(self, design: Array, source: Array) -> Array:
        """`design`, with the tolerances of `source`."""
        return np.where(self.nominal, design, source)

    def repaired(self, designs: Array) -> Array:
        """(..., variables), each moved to the nearest value that a process holds, or that is in stock."""
        designs = designs.copy()
        pieces = {v: tol.pieces for v, tol in enumerate(self.sized) if len(tol.pieces) > 1}
        for variable, ends in (pieces | {v: np.column_stack([s, s]) for v, s in self.stock.items()}).items():
            nearest = np.clip(designs[..., variable, None], ends[:, 0], ends[:, 1])
            best = np.abs(nearest - designs[..., variable, None]).argmin(axis=-1)
            designs[..., variable] = np.take_along_axis(nearest, best[..., None], axis=-1)[..., 0]
        return designs

    def keeping(self, design: Array, box: Box) -> Box:
        """The part of a box with this design's processes, where those are the only choices."""
        if self.stock or any(tol.drawn is not None for tol in self.sized):
            return box
        ends = np.column_stack([box.lower, box.upper])
        for variable, (tol, at) in enumerate(zip(self.sized, design, strict=False)):
            # A tolerance on a jump in cost belongs to the stretch above it, which is the cheaper.
            near = tol.pieces[(tol.pieces[:, 0] - 1e-5 <= at) & (at <= tol.pieces[:, 1] + 1e-12)]
            ends[variable] = np.clip([min(near.min(initial=at), at), near.max(initial=at)], *ends[variable])
        return Box(ends[:, 0], ends[:, 1], chosen=True)

    def _stated_widths(self, designs: Array) -> Array:
        half_widths = np.tile(self._today[0], (*designs.shape[:-1], 1))
        half_widths[..., self._columns] = np.clip(
            self._ratios * np.exp(designs[..., self._owner]), *self._ranges
        )
        return half_widths

    def values(self, designs: Array) -> tuple[Array, Array]:
        """(..., parameters) twice: every half-width and every nominal."""
        half_widths = self._stated_widths(designs)
        nominals = np.tile(self._today[1], (*designs.shape[:-1], 1))
        nominals[..., self._moved] = self._middle + self._reach * designs[..., self.tolerances :]
        half_widths[..., self._relative] *= np.abs(
            nominals[..., self._relative] / self._today[1, self._relative]
        )
        return half_widths, nominals

    def parameters(self, design: Array) -> list[Parameter]:
        """The study's parameters at one design. A value at a limit, or in a list, is exactly that."""
        parameters = self.study.parameters
        widths = self._stated_widths(design)
        nominals = self.values(design)[1]
        tolerances: dict[int, float | str] = {}
        for tol in self.sized:
            tolerances |= {column: tol.stated(column, widths[column]) for column in tol.members}
        for column in self._moved:
            marks = np.array(parameters[column].allowed_nominals or parameters[column].nominal_range)
            gaps = np.abs(marks - nominals[column])
            nominals[column] = (
                marks[gaps.argmin()] if gaps.min() <= 1e-11 * np.ptp(marks) else nominals[column]
            )
        return [
            p.resized(tolerances.get(column), float(nominals[column])) for column, p in enumerate(parameters)
        ]

    def inputs_of(self, parameters: list[Parameter]) -> Inputs:
        return self.study.inputs_of(parameters, self.inputs.columns)

    def inputs_at(self, design: Array) -> Inputs:
        return (
            self.inputs.changed(*self.moments(design))
            if self._affine
            else self.inputs_of(self.parameters(design))
        )

    def moments(self, designs: Array, of: Affine | None = None) -> tuple[Array, Array]:
        """(..., d) twice: the inputs' means and σ; or with `band`, their bands' middles and half-widths."""
        (h, n), of = (part[..., self._input_owner] for part in self.values(designs)), of or self.distribution
        return of.place + of.place_per_tol * h + of.place_per_nominal * n, np.maximum(
            of.width + of.width_per_tol * h, 0
        )

    def chain(self, design: Array, by_place: Array, by_log_width: Array, of: Affine | None = None) -> Array:
        """(k, d) gradients by what `moments` gives, the widths in log, as (k, variables) ones."""
        (h, n), of = self.values(design), of or self.distribution
        own = h[self._input_owner]
        share = of.width_per_tol * own / np.maximum(of.width + of.width_per_tol * own, 1e-300)
        by_tol = self._by_owner @ (by_place * (of.place_per_tol * own) + by_log_width * share).T
        by_nominal = self._by_owner @ (by_place * of.place_per_nominal).T
        by_nominal[self._relative] += (
            by_tol[self._relative] / np.where(n == 0, np.inf, n)[self._relative, None]
        )
        wanted = self._ratios * np.exp(design[self._owner])
        within = (wanted >= self._ranges[0] * (1 - 1e-9)) & (wanted <= self._ranges[1] * (1 + 1e-9))
        sized = self._gather @ (by_tol[self._columns] * within[:, None])
        return np.vstack([sized, by_nominal[self._moved] * self._reach[:, None]]).T

    def tolerance_costs(self, designs: Array) -> Array:
        """(population, tolerances): the cost of each tolerance variable."""
        return (self._gather @ self.pricing.costs(self._stated_widths(designs))[:, self._columns].T).T

    def cost(self, designs: Array) -> Array:
        """Tied tolerances are simply made as wide as they can be."""
        return (
            -designs[..., 0] if self.tied else self.pricing.costs(self._stated_widths(designs)).sum(axis=-1)
        )

    def cost_gradient(self, design: Array) -> Array:
        if self.tied:
            return -np.eye(1, len(self))[0]
        slopes = self.pricing.slopes(self._stated_widths(design))
        return np.concatenate([self._gather @ slopes[self._columns], np.zeros(len(self._moved))])

    def variables_of(self, inputs: Array) -> Array:
        """Which variables act on any of the masked inputs."""
        columns = self._input_owner[inputs]
        return np.concatenate(
            [self._gather @ np.isin(self._columns, columns) > 0, np.isin(self._moved, columns)]
        )

    def travel(self, reach: Array | float) -> Array:
        """(d,): how far each input's mean goes if the nominals move by `reach` of their half-ranges."""
        widths = np.zeros(len(self.study.parameters))
        widths[self._moved] = self._reach * reach
        return widths[self._input_owner] * np.abs(self.distribution.place_per_nominal)

    def covering(self, inputs: Inputs, reach: Array | float = 0.0) -> Inputs:
        """`inputs`, widened to cover nominals that move by `reach`, and constants that follow a tolerance."""
        constant = (
            (inputs.std == 0)
            * self.distribution.place_per_tol
            * self.values(self.upper)[0][self._input_owner]
        )
        widths = self.travel(reach) + np.abs(constant) / 4
        wide = widths > 2 * inputs.std
        std = np.where(wide, (widths + inputs.std) / np.sqrt(3), np.hypot(inputs.std, widths / 2))
        marginals = [UNIFORM if w else m for w, m in zip(wide, inputs.marginals, strict=True)]
        # An input that does not vary here still needs a scale, for its slope to be found.
        still = std == 0
        least = np.where(self.inputs.std > 0, self.inputs.std, 1e-6 * (1 + np.abs(inputs.mean)))
        marginals = [NORMAL if s else m for s, m in zip(still, marginals, strict=True)]
        return inputs.changed(inputs.mean - constant / 4, np.where(still, least, std), marginals)


def _tolerances(study: Study) -> list[Tolerance]:
    groups: dict[str | int, list[int]] = {}
    for column, parameter in enumerate(study.parameters):
        if parameter.tol_range:
            if parameter.cost is None and not parameter.processes:
                raise InputError(f"parameters.{parameter.name}.cost: missing; a tol_range needs a cost")
            groups.setdefault(parameter.group or column, []).append(column)
    return [Tolerance(study.parameters, members) for members in groups.values()]


def _is_relative(parameter: Parameter) -> bool:
    stated: list[object] = [process.tol for process in parameter.processes] or [
        None if parameter.tol_range else parameter.tol
    ]
    percentages = [isinstance(tol, str) and "%" in tol for tol in stated]
    if any(percentages) and not (all(percentages) and parameter.nominal):
        raise InputError(
            f"parameters.{parameter.name}: a percentage can follow a moving nominal only if the stated "
            "nominal is not 0 and every process is a percentage; mend that, or fix the nominal"
        )
    return any(percentages)
