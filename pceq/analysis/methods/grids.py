"""Fixed grids. Each runs exactly its distinct nodes, and so has no check of its own."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np

from pceq.analysis.methods.base import Method, unchecked
from pceq.arrays import Array
from pceq.chaos import nested
from pceq.chaos.marginals import NORMAL, UNIFORM, Marginal
from pceq.chaos.smolyak import GROWTH, Grid, Rule, count_nodes, smolyak_sum
from pceq.chaos.terms import encode
from pceq.errors import InputError, suggest
from pceq.study.inputs import Inputs
from pceq.study.numbers import unwrap_fields, whole
from pceq.study.study import Study
from pceq.surrogate.estimate import Estimate
from pceq.surrogate.evaluation.job import Job
from pceq.surrogate.statistics import SurrogateStatistics

MAX_NODES = 2_000_000
MAX_COORDINATES = 600_000_000
_MAX_RULE = 255
_CHUNK = 8_000_000
RULES: dict[str, Rule] = {"gauss": Marginal.gauss, "nested": nested.rule}


class _FixedGrid(Method):
    def grid(self, inputs: Inputs) -> Grid:
        raise NotImplementedError

    def planned_runs(self, study: Study) -> tuple[int, int]:
        count = len(self.grid(study.inputs)) if len(study.inputs) else 1
        return count, count

    def estimate(self, job: Job) -> Estimate:
        grid = self.grid(job.inputs)
        size = _CHUNK // len(job.inputs)
        parts = [slice(start, start + size) for start in range(0, len(grid), size)]
        values = np.concatenate([job.run(grid.points(part)) for part in parts])
        surrogate = job.surrogate(grid.project(values))
        statistics = SurrogateStatistics(surrogate, job.inputs, job.seed)
        basis = surrogate.expansion.polynomial.basis
        # An axis with one node has no slope, so that parameter's variation is left out.
        if job.linear and len(np.unique(basis.variables[basis.degrees > 0])) == len(job.inputs):
            return Estimate(statistics, True, method_error=0.0)
        return Estimate(statistics, False, (unchecked("a fixed grid"),))

    def _refuse_if_large(self, nodes: int, rule: int, inputs: Inputs) -> None:
        cheaper = f"lower it, or use the adaptive method, which starts with {2 * len(inputs) + 1:,} runs"
        if nodes > MAX_NODES or nodes * len(inputs) > MAX_COORDINATES:
            size = f"{nodes:,}" if nodes < 10**15 else f"10^{math.log10(nodes):.0f}"
            raise InputError(f"method: {self} has {size} nodes in {len(inputs)} parameters; {cheaper}")
        if rule > _MAX_RULE:
            raise InputError(f"method: {self} needs more than {_MAX_RULE} nodes on one axis; {cheaper}")


def _by_variable(given: Mapping[str, float], default: float, inputs: Inputs, place: str) -> Array:
    for name in given:
        if name not in inputs.names:
            raise InputError(f"{place}: unknown parameter {name!r}; {suggest(name, inputs.names)}")
    return np.array([given.get(name, default) for name in inputs.varying])


@dataclass(frozen=True)
class SparseGrid(_FixedGrid):
    """A Smolyak grid of Gauss rules, or of nested ones.

    Parameters
    ----------
    level : int
        The grid's level.
    growth : str
        The nodes of the Gauss rule at level l: "exponential" 2^(l+1) − 1, "odd" 2l + 1, "linear" l + 1.
    levels : dict, optional
        A lower level for some parameters, by name, which makes the grid anisotropic.
    rule : str
        "gauss", or "nested" for chaospy's Genz–Keister rules (normal parameters) and Patterson rules
        (uniform ones), in which each level keeps the nodes of the one below.

    Examples
    --------
    >>> import pceq
    >>> parameters = [pceq.Parameter(name, 0, sigma=1) for name in "ab"]
    >>> study = pceq.Study(lambda a, b: a * b, parameters, [pceq.KPC("y")])
    >>> pceq.analyze(study, method=pceq.SparseGrid(level=2, rule="nested")).model_runs
    17
    """

    level: int = 2
    _: KW_ONLY
    growth: str = "exponential"
    levels: Mapping[str, int] | None = None
    rule: str = "gauss"

    def __post_init__(self) -> None:
        unwrap_fields(self)
        object.__setattr__(self, "level", whole(self.level, "method.level", 0))
        if self.growth not in GROWTH:
            raise InputError(f"method.growth: unknown {self.growth!r}; {suggest(self.growth, GROWTH)}")
        if self.rule not in RULES:
            raise InputError(f"method.rule: unknown {self.rule!r}; {suggest(self.rule, RULES)}")
        if self.rule == "nested" and (self.growth != "exponential" or self.level > nested.MAX_LEVEL):
            raise InputError(
                f"method.rule: nested rules have their own growth, up to level {nested.MAX_LEVEL}; "
                'leave growth out and lower the level, or use "gauss"'
            )
        for name, level in (self.levels or {}).items():
            if whole(level, f"method.levels.{name}", 1) > self.level:
                raise InputError(f"method.levels.{name}: {level} is above level {self.level}; raise `level`")

    def grid(self, inputs: Inputs) -> Grid:
        top = max(self.level, 1)
        weights = top / _by_variable(self.levels or {}, top, inputs, "method.levels")
        self._refuse_if_large(0, GROWTH[self.growth](min(self.level, _MAX_RULE)), inputs)
        self._refuse_if_large(count_nodes(inputs.marginals, self.level, self.growth, weights), 0, inputs)
        for name, marginal in zip(inputs.varying, inputs.marginals, strict=True):
            if self.rule == "nested" and marginal not in (NORMAL, UNIFORM):
                raise InputError(
                    f"method.rule: {name} is neither normal nor uniform, so it has no nested rule; "
                    'use "gauss"'
                )
        return Grid(
            inputs.marginals, *smolyak_sum(self.level, weights), GROWTH[self.growth], RULES[self.rule]
        )


@dataclass(frozen=True)
class TensorGrid(_FixedGrid):
    """A full grid of Gauss rules.

    Parameters
    ----------
    points
        The nodes on each axis: one number, or a dict by parameter name, in which the rest have 3.

    Examples
    --------
    >>> import pceq
    >>> sides = [pceq.Parameter("a", 3, sigma=1), pceq.Parameter("b", 2, sigma=1)]
    >>> study = pceq.Study(lambda a, b: a * b, sides, [pceq.KPC("area")])
    >>> analysis = pceq.analyze(study, method=pceq.TensorGrid({"a": 2}))
    >>> round(analysis.kpcs["area"].std ** 2), analysis.model_runs
    (14, 6)
    """

    points: int | Mapping[str, int] = 3

    def __post_init__(self) -> None:
        unwrap_fields(self)
        for count in self.points.values() if isinstance(self.points, Mapping) else [self.points]:
            whole(count, "method.points", 1)

    def grid(self, inputs: Inputs) -> Grid:
        given, default = (self.points, 3) if isinstance(self.points, Mapping) else ({}, self.points)
        counts = _by_variable(given, default, inputs, "method.points").astype(int)
        self._refuse_if_large(math.prod(counts.tolist()), counts.max(), inputs)
        levels = encode(np.arange(len(inputs))[None], counts[None] - 1)
        return Grid(inputs.marginals, levels, np.ones(1), GROWTH["linear"])
