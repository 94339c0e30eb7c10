"""The design variables: the log of each free tolerance, then each free nominal scaled to [-1, 1]."""

from dataclasses import dataclass

import numpy as np

from pceq.arrays import TINY, Array
from pceq.chaos.marginals import NORMAL, UNIFORM
from pceq.chaos.polynomial import scatter
from pceq.errors import InputError
from pceq.study.inputs import Inputs
from pceq.study.parameter import Parameter
from pceq.study.study import Study
from pceq.synthesis.variables.affine import Affine, link
from pceq.synthesis.variables.pricing import Pricing
from pceq.synthesis.variables.tolerances import EDGE, SAME_VALUE, free_tolerances, tied_tolerance

#: A distribution whose shape changes with its size, unless `shape` fixes it.
_RESHAPED = ("lognormal", "gamma", "weibull", "truncated")
#: A tolerance this near below a jump in cost, in log, belongs to the stretch above it, which is the cheaper.
_BELOW_JUMP = 1e-5
_ROUND_OFF = 1e-12
#: An input that does not vary still needs a scale for its slope to be found: this share of its size.
_LEAST_SCALE = 1e-6
#: A constant that follows a tolerance is covered to this share of its widest value to either side.
_FOLLOWING_REACH = 0.25
#: On the unit scale a size's range spans no more than this ratio. From zero, which may be an ordinary value,
#: it spans the second.
_MOST_RATIO = 200
_RATIO_FROM_ZERO = 50
#: Over so short a span of its log, a variable's unit scale is linear.
_LINEAR_SPAN = 1e-12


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


class Space:
    """`inputs` covers every variable that varies, or differs between designs.

    With `ratios`, one number for each parameter, all tolerances are one variable and keep those proportions.
    A tolerance that is a percentage is a variable at the stated nominal, and follows the nominal from there.
    """

    def __init__(self, study: Study, ratios: Array | None = None) -> None:
        parameters = study.parameters
        self.study = study
        self.pricing = Pricing(parameters)
        self.tied = ratios is not None
        self.sized = free_tolerances(parameters) if ratios is None else [tied_tolerance(parameters, ratios)]
        #: How many of the variables are tolerances.
        self.tolerances = len(self.sized)
        self._moved = np.array([column for column, p in enumerate(parameters) if p.nominal_range], dtype=int)
        if not self.sized and not len(self._moved):
            raise InputError(
                "parameters: none is a design variable; give some a tol_range and a cost "
                "(in a sheet, the columns min tol, max tol and cost), or a nominal_range"
            )
        self._stated_widths = np.array([p.half_width for p in parameters])
        self._stated_nominals = np.array([p.nominal for p in parameters])

        # The parameters with a free tolerance, each with its variable, its ratio to that, and its own range.
        self._columns = np.array([column for tol in self.sized for column in tol.members], dtype=int)
        self._owner = np.array([v for v, tol in enumerate(self.sized) for _ in tol.members], dtype=int)
        self._gather = scatter(self._owner, self.tolerances)
        self._ratios = np.ones(len(self._columns)) if ratios is None else ratios[self._columns]
        ranges = [(parameters[c].tol_range if self.tied else None) or (0, np.inf) for c in self._columns]
        self._least_width, self._most_width = np.reshape(ranges, (-1, 2)).T

        # The parameters with a free nominal.
        spans = np.array([parameters[column].nominal_range for column in self._moved]).reshape(-1, 2)
        self._middle = spans.mean(axis=1)
        self._half_range = (spans[:, 1] - spans[:, 0]) / 2
        #: A nominal whose range holds no negative value is a size, to which a model responds in proportion.
        self._is_size = (spans[:, 0] >= 0) & (self._half_range > 0)
        self._log_offset = np.where(self._is_size, _log_offsets(spans), 0)
        ratios = (spans[:, 1] + self._log_offset) / np.where(self._is_size, spans[:, 0] + self._log_offset, 1)
        log_spans = np.log(np.where(self._is_size, ratios, 1))
        self._log_span = np.maximum(np.append(np.zeros(self.tolerances), log_spans), _LINEAR_SPAN)
        self._relative = np.array([c for c in self._moved if _is_relative(parameters[c])], dtype=int)
        #: The stock sizes of each nominal that has them, by variable.
        self.stock = {
            self.tolerances + k: (np.array(sizes) - self._middle[k]) / (self._half_range[k] or 1)
            for k, column in enumerate(self._moved)
            if (sizes := parameters[column].allowed_nominals)
        }

        tolerance_ends = np.array([[tol.pieces.min(), tol.pieces.max()] for tol in self.sized]).reshape(-1, 2)
        self.lower, self.upper = np.concatenate(
            [tolerance_ends, np.outer(self._half_range > 0, [-1.0, 1.0])]
        ).T
        self.box = Box(self.lower, self.upper)
        #: Which of the variables are nominals.
        self.nominal = np.arange(len(self.lower)) >= self.tolerances

        centre = (self.lower + self.upper) / 2
        at_centre = self.parameters(centre)
        links = link(study, at_centre, *self.values(centre), self._columns, self._moved)
        self.inputs = links.inputs
        self.distribution = links.distribution
        self.band = links.band
        self._input_owner = links.owner
        self._by_owner = scatter(links.owner, len(parameters))
        #: Whether those links are exact, so that a design's inputs need no parameters.
        self._is_affine = not self.tied and all(_scales(at_centre[c]) for c in (*self._columns, *self._moved))

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def names(self) -> list[str]:
        """Each variable's, as `optimize` takes them in `check`."""
        parameters = self.study.parameters
        tolerances = [parameters[tol.members[0]].name for tol in self.sized]
        return [*tolerances, *(f"{parameters[column].name}.nominal" for column in self._moved)]

    @property
    def moves(self) -> bool:
        """Whether any nominal is free."""
        return bool(self._half_range.any())

    @property
    def discrete(self) -> bool:
        return bool(self.stock) or any(len(tol.pieces) > 1 or tol.drawn is not None for tol in self.sized)

    @property
    def today(self) -> Array:
        """The design that the study states."""
        return self.locate(self._stated_widths, self._stated_nominals)

    def locate(self, half_widths: Array, nominals: Array) -> Array:
        """The variables nearest to these values of every parameter."""
        first = np.searchsorted(self._owner, np.arange(self.tolerances))
        tolerances = np.log(np.maximum(half_widths[self._columns[first]] / self._ratios[first], TINY))
        moved = (nominals[self._moved] - self._middle) / np.where(
            self._half_range > 0, self._half_range, np.inf
        )
        return np.clip(np.concatenate([tolerances, moved]), self.lower, self.upper)

    def distance(self, one: Array, other: Array) -> float:
        """The greatest difference between two designs' nominals, in half-ranges."""
        return float(np.abs(one - other)[self.nominal].max(initial=0))

    def natural_steps(self, design: Array) -> Array:
        """The change in each variable that is a large one at this design.

        It is a factor of e in a tolerance, and half of a nominal's range. But a size that is small beside its
        range changes the model as much over its own length.
        """
        nominals = self._middle + self._half_range * design[self.tolerances :]
        lengths = (nominals + self._log_offset) / np.maximum(self._half_range, TINY)
        return np.append(np.ones(self.tolerances), np.where(self._is_size, np.minimum(lengths, 1), 1))

    def to_unit(self, designs: Array) -> Array:
        """(..., variables) on [0, 1], on which a size has equal room for each doubling."""
        shares = (designs - self.lower) / np.where(self.upper > self.lower, self.upper - self.lower, 1)
        return np.log1p(np.maximum(shares, 0) * np.expm1(self._log_span)) / self._log_span

    def from_unit(self, unit: Array) -> Array:
        shares = np.expm1(unit * self._log_span) / np.expm1(self._log_span)
        return np.clip(self.lower + shares * (self.upper - self.lower), self.lower, self.upper)

    def around_in_range(self, design: Array, radius: float) -> Box:
        """Every tolerance and stock size, and the other nominals within this share of their ranges."""
        reach = np.where(self.nominal, radius, 1.0)
        reach[list(self.stock)] = 1.0
        unit = self.to_unit(design)
        lower, upper = (self.from_unit(np.clip(unit + way * reach, 0, 1)) for way in (-1, 1))
        return Box(np.minimum(lower, design), np.maximum(upper, design))

    def reach_of(self, moves: Array) -> Array:
        """How far each nominal can go before any input's mean has made its move, (d,); 0 for a tolerance."""
        reach = np.full(len(self.study.parameters), np.inf)
        speeds = self.travel(1.0)
        np.minimum.at(reach, self._input_owner[speeds > 0], moves[speeds > 0] / speeds[speeds > 0])
        return np.append(np.zeros(self.tolerances), np.minimum(reach[self._moved], 2))

    def with_tolerances(self, design: Array, source: Array) -> Array:
        """`design`, with the tolerances of `source`."""
        return np.where(self.nominal, design, source)

    def repaired(self, designs: Array) -> Array:
        """(..., variables), each moved to the nearest value that a process holds, or that is in stock."""
        designs = designs.copy()
        pieces = {variable: tol.pieces for variable, tol in enumerate(self.sized) if len(tol.pieces) > 1}
        pieces |= {variable: np.column_stack([sizes, sizes]) for variable, sizes in self.stock.items()}
        for variable, ends in pieces.items():
            nearest = np.clip(designs[..., variable, None], ends[:, 0], ends[:, 1])
            best = np.abs(nearest - designs[..., variable, None]).argmin(axis=-1)
            designs[..., variable] = np.take_along_axis(nearest, best[..., None], axis=-1)[..., 0]
        return designs

    def rounded(self, designs: Array) -> Array:
        """The same, with each tolerance that has drawing values at the nearest of those."""
        designs = self.repaired(designs)
        for variable, tol in enumerate(self.sized):
            if tol.drawn is not None:
                logs = np.log(tol.drawn)
                designs[..., variable] = logs[np.abs(designs[..., variable, None] - logs).argmin(axis=-1)]
        return designs

    def keeping(self, design: Array, box: Box) -> Box:
        """The part of a box with this design's processes, where those are the only choices."""
        if self.stock or any(tol.drawn is not None for tol in self.sized):
            return box
        ends = np.column_stack([box.lower, box.upper])
        for variable, (tol, at) in enumerate(zip(self.sized, design, strict=False)):
            holding = tol.pieces[
                (tol.pieces[:, 0] - _BELOW_JUMP <= at) & (at <= tol.pieces[:, 1] + _ROUND_OFF)
            ]
            ends[variable] = np.clip([holding.min(initial=at), holding.max(initial=at)], *ends[variable])
        return Box(ends[:, 0], ends[:, 1], chosen=True)

    def _widths_at_stated_nominals(self, designs: Array) -> Array:
        half_widths = np.tile(self._stated_widths, (*designs.shape[:-1], 1))
        wanted = self._ratios * np.exp(designs[..., self._owner])
        half_widths[..., self._columns] = np.clip(wanted, self._least_width, self._most_width)
        return half_widths

    def values(self, designs: Array) -> tuple[Array, Array]:
        """(..., parameters) twice: every half-width and every nominal."""
        half_widths = self._widths_at_stated_nominals(designs)
        nominals = np.tile(self._stated_nominals, (*designs.shape[:-1], 1))
        nominals[..., self._moved] = self._middle + self._half_range * designs[..., self.tolerances :]
        relative = self._relative
        half_widths[..., relative] *= np.abs(nominals[..., relative] / self._stated_nominals[relative])
        return half_widths, nominals

    def parameters(self, design: Array) -> list[Parameter]:
        """The study's parameters at one design. A value at a limit, or in a list, is exactly that."""
        parameters = self.study.parameters
        widths = self._widths_at_stated_nominals(design)
        tolerances = {
            column: tol.stated(column, widths[column]) for tol in self.sized for column in tol.members
        }
        _, nominals = self.values(design)
        for column in self._moved:
            marks = np.array(parameters[column].allowed_nominals or parameters[column].nominal_range)
            gaps = np.abs(marks - nominals[column])
            if gaps.min() <= SAME_VALUE * np.ptp(marks):
                nominals[column] = marks[gaps.argmin()]
        return [
            p.resized(tolerances.get(column), float(nominals[column])) for column, p in enumerate(parameters)
        ]

    def inputs_of(self, parameters: list[Parameter]) -> Inputs:
        return self.study.inputs_of(parameters, self.inputs.columns)

    def inputs_at(self, design: Array) -> Inputs:
        if self._is_affine:
            return self.inputs.changed(*self.moments(design))
        return self.inputs_of(self.parameters(design))

    def moments(self, designs: Array, of: Affine | None = None) -> tuple[Array, Array]:
        """(..., d) twice: the inputs' means and σ; or with `band`, their bands' middles and half-widths."""
        of = of or self.distribution
        h, n = (part[..., self._input_owner] for part in self.values(designs))
        place = of.place + of.place_per_tol * h + of.place_per_nominal * n
        return place, np.maximum(of.width + of.width_per_tol * h, 0)

    def chain(self, design: Array, by_place: Array, by_log_width: Array, of: Affine | None = None) -> Array:
        """(k, d) gradients by what `moments` gives, the widths in log, as (k, variables) ones."""
        of = of or self.distribution
        half_widths, nominals = self.values(design)
        h = half_widths[self._input_owner]
        elasticity = of.width_per_tol * h / np.maximum(of.width + of.width_per_tol * h, TINY)
        by_log_tol = self._by_owner @ (by_place * (of.place_per_tol * h) + by_log_width * elasticity).T
        by_nominal = self._by_owner @ (by_place * of.place_per_nominal).T
        relative = self._relative
        by_nominal[relative] += (
            by_log_tol[relative] / np.where(nominals == 0, np.inf, nominals)[relative, None]
        )
        # A tied tolerance that has reached the end of its own range no longer follows the variable.
        wanted = self._ratios * np.exp(design[self._owner])
        follows = (wanted >= self._least_width * (1 - EDGE)) & (wanted <= self._most_width * (1 + EDGE))
        sized = self._gather @ (by_log_tol[self._columns] * follows[:, None])
        return np.vstack([sized, by_nominal[self._moved] * self._half_range[:, None]]).T

    def tolerance_costs(self, designs: Array) -> Array:
        """(population, tolerances): the cost of each tolerance variable."""
        costs = self.pricing.costs(self._widths_at_stated_nominals(designs))
        return (self._gather @ costs[:, self._columns].T).T

    def cost(self, designs: Array) -> Array:
        """Tied tolerances are simply made as wide as they can be."""
        if self.tied:
            return -designs[..., 0]
        return self.pricing.costs(self._widths_at_stated_nominals(designs)).sum(axis=-1)

    def cost_gradient(self, design: Array) -> Array:
        if self.tied:
            return -np.eye(1, len(self))[0]
        slopes = self.pricing.slopes(self._widths_at_stated_nominals(design))
        return np.concatenate([self._gather @ slopes[self._columns], np.zeros(len(self._moved))])

    def variables_of(self, inputs: Array) -> Array:
        """Which variables act on any of the masked inputs."""
        columns = self._input_owner[inputs]
        return np.concatenate(
            [self._gather @ np.isin(self._columns, columns) > 0, np.isin(self._moved, columns)]
        )

    def travel(self, reach: Array | float) -> Array:
        """(d,): how far each input's mean goes if the nominals move by `reach` of their half-ranges."""
        moves = np.zeros(len(self.study.parameters))
        moves[self._moved] = self._half_range * reach
        return moves[self._input_owner] * np.abs(self.distribution.place_per_nominal)

    def covering(self, inputs: Inputs, reach: Array | float = 0.0) -> Inputs:
        """`inputs`, widened to cover nominals that move by `reach`, and constants that follow a tolerance."""
        widest = self.values(self.upper)[0][self._input_owner]
        following = _FOLLOWING_REACH * ((inputs.std == 0) * self.distribution.place_per_tol * widest)
        moves = self.travel(reach) + np.abs(following)
        # Where the move is most of the spread, the cover is uniform over it.
        is_uniform = moves > 2 * inputs.std
        std = np.where(is_uniform, (moves + inputs.std) / np.sqrt(3), np.hypot(inputs.std, moves / 2))
        least = np.where(self.inputs.std > 0, self.inputs.std, _LEAST_SCALE * (1 + np.abs(inputs.mean)))
        marginals = list(inputs.marginals)
        for variable in np.flatnonzero(is_uniform | (std == 0)).tolist():
            marginals[variable] = UNIFORM if is_uniform[variable] else NORMAL
        return inputs.changed(inputs.mean - following, np.where(std == 0, least, std), marginals)


def _log_offsets(spans: Array) -> Array:
    """What is added to each size before its log is taken."""
    low, high = spans.T
    return np.where(low > 0, np.maximum(high / _MOST_RATIO - low, 0), high / _RATIO_FROM_ZERO)


def _scales(parameter: Parameter) -> bool:
    """Whether its distribution only shifts and stretches as its nominal and tolerance change."""
    if isinstance(parameter.distribution, str) and parameter.distribution in _RESHAPED:
        return False
    return not any(
        isinstance(tol, str) for tol in (parameter.tol, *(each.tol for each in parameter.processes))
    )


def _is_relative(parameter: Parameter) -> bool:
    """Whether its tolerance is a percentage of its nominal."""
    stated: list[object] = [process.tol for process in parameter.processes]
    if not stated and not parameter.tol_range:
        stated = [parameter.tol]
    percentages = [isinstance(tol, str) and "%" in tol for tol in stated]
    if any(percentages) and not (all(percentages) and parameter.nominal):
        raise InputError(
            f"parameters.{parameter.name}: a percentage can follow a moving nominal only if the stated "
            "nominal is not 0 and every process is a percentage; mend that, or fix the nominal"
        )
    return any(percentages)
