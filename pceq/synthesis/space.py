"""The design variables: the log of each free tolerance, then each free nominal scaled to [-1, 1]."""

from itertools import pairwise

import numpy as np

from pceq.arrays import Array
from pceq.chaos.marginals import NORMAL, UNIFORM
from pceq.chaos.polynomial import scatter
from pceq.errors import InputError
from pceq.study.costs import Table
from pceq.study.inputs import Inputs
from pceq.study.parameter import Parameter
from pceq.study.study import Study
from pceq.synthesis.pricing import Pricing

_INSIDE = 3e-6  # how far a piece keeps from a jump in cost
_MAX_STEPS = 100_000


class Space:
    """Arrays over `inputs` cover every parameter that varies or is a design variable."""

    def __init__(self, study: Study) -> None:
        self.study, self.pricing = study, Pricing(study.parameters)
        parameters = study.parameters
        groups: dict[str | int, list[int]] = {}
        for column, parameter in enumerate(parameters):
            if parameter.tol_range:
                if parameter.cost is None and not parameter.processes:
                    raise InputError(f"parameters.{parameter.name}.cost: missing; a tol_range needs a cost")
                groups.setdefault(parameter.group or column, []).append(column)
        self._members = list(groups.values())
        self._moved = np.array([c for c, p in enumerate(parameters) if p.nominal_range], dtype=int)
        if not groups and not len(self._moved):
            raise InputError(
                "parameters: none is a design variable; give some a tol_range and a cost "
                "(in a sheet, the columns min tol, max tol and cost), or a nominal_range"
            )
        #: How many of the variables are tolerances.
        self.tolerances = len(groups)
        self._sized = np.array([column for members in self._members for column in members], dtype=int)
        self._owner = np.array([v for v, members in enumerate(self._members) for _ in members], dtype=int)
        self._gather = scatter(self._owner, self.tolerances)
        self._today = np.array([[p.half_width for p in parameters], [p.nominal for p in parameters]])
        spans = np.array([parameters[column].nominal_range for column in self._moved]).reshape(-1, 2)
        self._middle, self._reach = spans.mean(axis=1), np.diff(spans, axis=1)[:, 0] / 2
        self._edges = [self._find_edges(members) for members in self._members]
        #: For each tolerance, (pieces, 2): the stretches with a smooth cost, and the values for a drawing.
        self.pieces = [self._find_pieces(variable) for variable in range(self.tolerances)]
        self.drawn = [self._find_drawn(variable) for variable in range(self.tolerances)]
        ends = np.array([[pieces.min(), pieces.max()] for pieces in self.pieces]).reshape(-1, 2)
        self.lower, self.upper = np.concatenate([ends, np.tile([-1.0, 1.0], (len(self._moved), 1))]).T
        self._link()

    def _link(self) -> None:
        """Each input's mean and σ as linear functions of its half-width, with the shape held at mid-range."""
        middle = self.parameters((self.lower + self.upper) / 2)
        columns = np.flatnonzero([p.law.std > 0 or p.nominal_range is not None for p in middle])
        self.inputs = inputs = Inputs(middle, self.study.correlations, columns)
        widths = np.where(inputs.half_width > 0, inputs.half_width, np.inf)
        shifts, nominals = (
            np.array([getattr(middle[c], key) for c in columns]) for key in ("shift", "nominal")
        )
        self._spread, self._offset = inputs.std / widths, (inputs.mean - inputs.centre - shifts) / widths
        #: The middle of each input's band, from its nominal.
        self.band_offset = inputs.centre - nominals
        self._fixed = self.band_offset + shifts

    def _find_edges(self, members: list[int]) -> Array:
        """The ends of a tolerance's range, and the half-widths between where its cost jumps or bends."""
        parameters = [self.study.parameters[column] for column in members]
        ranges = np.array([parameter.tol_range for parameter in parameters])
        low, high = ranges[:, 0].max(), ranges[:, 1].min()
        if low > high:
            raise InputError(
                f"parameters.{parameters[0].name}.group: its tol_ranges do not overlap; widen them"
            )
        curves = [p.cost for p in parameters] + [process.cost for p in parameters for process in p.processes]
        edges = [
            low,
            high,
            *(end for p in parameters for process in p.processes for end in process.tol_range),
        ]
        edges += [tol for curve in curves if isinstance(curve, Table) for tol in curve.tolerances]
        return np.unique(np.clip(edges, low, high))

    def _held(self, variable: int, half_widths: Array) -> Array:
        """Whether some process holds each of these half-widths."""
        held = np.ones(len(half_widths), dtype=bool)
        for column in self._members[variable]:
            if processes := self.study.parameters[column].processes:
                low, high = np.array([process.tol_range for process in processes]).T[:, :, None]
                held &= ((half_widths >= low * (1 - 1e-9)) & (half_widths <= high * (1 + 1e-9))).any(axis=0)
        return held

    def _find_pieces(self, variable: int) -> Array:
        edges = np.log(self._edges[variable])
        if len(edges) == 2 and not any(self.study.parameters[c].processes for c in self._members[variable]):
            return edges[None]
        pieces = [(low + _INSIDE, high - _INSIDE) for low, high in pairwise(edges)]
        candidates = np.array([*(p for p in pieces if p[0] < p[1]), *zip(edges, edges, strict=True)])
        held = self._held(variable, np.exp(candidates.mean(axis=1)))
        if not held.any():
            name = self.study.parameters[self._members[variable][0]].name
            raise InputError(f"parameters.{name}.tol_range: no process holds any of it; widen one of them")
        return candidates[held]

    def _find_drawn(self, variable: int) -> Array | None:
        low, high = self._edges[variable][[0, -1]]
        values = None
        for parameter in (self.study.parameters[column] for column in self._members[variable]):
            lists = [] if parameter.allowed is None else [np.array(parameter.allowed)]
            if parameter.step:
                if high / parameter.step > _MAX_STEPS:
                    raise InputError(f"parameters.{parameter.name}.step: too fine for its range; remove it")
                lists.append(np.arange(1, int(high / parameter.step) + 2) * parameter.step)
            for listed in lists:
                listed = np.array([float(f"{value:.12g}") for value in listed])
                values = listed if values is None else np.intersect1d(values, listed)
                values = values[(values >= low) & (values <= high) & self._held(variable, values)]
                if not len(values):
                    raise InputError(
                        f"parameters.{parameter.name}: no step or allowed value is within tol_range; add one"
                    )
        return values

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def discrete(self) -> bool:
        return any(len(pieces) > 1 for pieces in self.pieces) or any(v is not None for v in self.drawn)

    def locate(self, half_widths: Array, nominals: Array) -> Array:
        """The variables nearest to these values of every parameter."""
        tolerances = np.log(np.maximum([half_widths[members[0]] for members in self._members], 1e-300))
        moved = (nominals[self._moved] - self._middle) / np.where(self._reach > 0, self._reach, np.inf)
        return np.clip(np.concatenate([tolerances, moved]), self.lower, self.upper)

    @property
    def today(self) -> Array:
        return self.locate(*self._today)

    def with_tolerances(self, design: Array, source: Array) -> Array:
        """`design`, with the tolerances of `source`."""
        return np.concatenate([source[: self.tolerances], design[self.tolerances :]])

    def repaired(self, designs: Array) -> Array:
        """(..., variables), with each tolerance moved to the nearest value that a process holds."""
        designs = designs.copy()
        for variable, pieces in enumerate(self.pieces):
            if len(pieces) > 1:
                nearest = np.clip(designs[..., variable, None], pieces[:, 0], pieces[:, 1])
                best = np.abs(nearest - designs[..., variable, None]).argmin(axis=-1)
                designs[..., variable] = np.take_along_axis(nearest, best[..., None], axis=-1)[..., 0]
        return designs

    def values(self, designs: Array) -> tuple[Array, Array]:
        """(..., parameters) twice: every half-width and every nominal."""
        half_widths, nominals = (np.tile(row, (*designs.shape[:-1], 1)) for row in self._today)
        half_widths[..., self._sized] = np.exp(designs[..., self._owner])
        nominals[..., self._moved] = self._middle + self._reach * designs[..., self.tolerances :]
        return half_widths, nominals

    def parameters(self, design: Array) -> list[Parameter]:
        """The study's parameters at one design. A tolerance at a limit or a listed value is exactly that."""
        half_widths, nominals = self.values(design)
        for members, edges, drawn in zip(self._members, self._edges, self.drawn, strict=True):
            marks = edges if drawn is None else np.concatenate([drawn, edges])
            gaps = np.abs(marks / half_widths[members[0]] - 1)
            if gaps.min() < 1e-11 or (len(edges) > 2 and gaps.min() < 1.1 * _INSIDE):
                half_widths[members] = marks[gaps.argmin()]
        resized = zip(self.study.parameters, half_widths.tolist(), nominals.tolist(), strict=True)
        return [parameter.resized(half_width, nominal) for parameter, half_width, nominal in resized]

    def inputs_of(self, parameters: list[Parameter]) -> Inputs:
        return Inputs(parameters, self.study.correlations, self.inputs.columns)

    def moments(self, designs: Array) -> tuple[Array, Array]:
        """(..., d) twice: the inputs' means and standard deviations."""
        half_widths, nominals = (part[..., self.inputs.columns] for part in self.values(designs))
        return nominals + self._fixed + self._offset * half_widths, self._spread * half_widths

    def chain(self, design: Array, by_mean: Array, by_log_std: Array, *, band: bool = False) -> Array:
        """(k, d) gradients by the inputs' means and log σ as (k, variables) ones.

        With `band`, they are by the bands' middles and log half-widths instead.
        """
        full = np.zeros((2, len(by_mean), len(self.study.parameters)))
        widths = self.values(design)[0][self.inputs.columns]
        full[:, :, self.inputs.columns] = by_log_std + by_mean * self._offset * widths * (not band), by_mean
        return np.hstack(
            [(self._gather @ full[0][:, self._sized].T).T, full[1][:, self._moved] * self._reach]
        )

    def cost(self, designs: Array) -> Array:
        return self.pricing.costs(self.values(designs)[0]).sum(axis=-1)

    def tolerance_costs(self, designs: Array) -> Array:
        """(population, tolerances): the cost of each tolerance variable."""
        return (self._gather @ self.pricing.costs(self.values(designs)[0])[:, self._sized].T).T

    def cost_gradient(self, design: Array) -> Array:
        slopes = self.pricing.slopes(self.values(design)[0])
        return np.concatenate([self._gather @ slopes[self._sized], np.zeros(len(self._moved))])

    def variables_of(self, inputs: Array) -> Array:
        """Which variables act on any of the masked inputs."""
        columns = self.inputs.columns[inputs]
        return np.concatenate(
            [self._gather @ np.isin(self._sized, columns) > 0, np.isin(self._moved, columns)]
        )

    def covering(self, inputs: Inputs, reach: Array | float) -> Inputs:
        """`inputs`, widened to cover nominals that move by `reach` of their half-range either way."""
        widths = np.zeros(len(self.study.parameters))
        widths[self._moved] = self._reach * reach
        widths = widths[inputs.columns]
        wide = widths > 2 * inputs.std
        std = np.where(wide, (widths + 2 * inputs.std) / np.sqrt(3), np.hypot(inputs.std, widths / 2))
        marginals = [UNIFORM if w else m for w, m in zip(wide, inputs.marginals, strict=True)]
        # An input that does not vary here still needs a scale, for its slope to be found.
        still = std == 0
        std = np.where(
            still, np.where(self.inputs.std > 0, self.inputs.std, 1e-6 * (1 + np.abs(inputs.mean))), std
        )
        return inputs.changed(
            inputs.mean, std, [NORMAL if s else m for s, m in zip(still, marginals, strict=True)]
        )
