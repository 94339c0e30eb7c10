"""What an analysis and a design share: the distribution of a study's KPCs, and the verdict on it."""

from functools import cached_property

from pceq.analysis.curve_result import CurveResult
from pceq.analysis.kpc_result import KPCResult
from pceq.analysis.measures import Measure
from pceq.arrays import Array
from pceq.result import Result
from pceq.study.curve import CurveColumn, Point
from pceq.study.study import Study
from pceq.surrogate.estimate import Estimate
from pceq.surrogate.statistics import SurrogateStatistics


class Estimated(Result):
    """`linear_model` says that the model is known to be linear, so that a σ of zero is a fact."""

    def __init__(self, study: Study, estimate: Estimate, linear_model: bool) -> None:
        self.estimate = estimate
        self.linear_model = linear_model
        self.kpcs: dict[str, KPCResult] = {}
        self.curves: dict[str, CurveResult] = {}
        self._watched = study.watched
        self._model = study.adapter
        for column, kpc in enumerate(study.watched):
            if not isinstance(kpc, CurveColumn):
                self.kpcs[kpc.name] = KPCResult(kpc, column, self)
            elif isinstance(kpc, Point) and kpc.goal_names[0] not in self.curves:
                self.curves[kpc.goal_names[0]] = CurveResult(kpc.goal_names[0], kpc.curve, column, self)

    @property
    def study(self) -> Study:
        raise NotImplementedError

    @property
    def measures(self) -> list[Measure]:
        """What its goal asks for."""
        raise NotImplementedError

    @property
    def converged(self) -> bool:
        return self.estimate.converged

    @property
    def error(self) -> float | None:
        """The estimated error in any σ or mean, as a fraction of that σ; None if nothing measured it."""
        return self.estimate.error

    def finish_runs(self) -> None:
        """Compute now every figure that runs the model, while its runs are still being counted."""
        statistics = self.estimate.statistics
        if statistics.runs_model:
            _ = statistics.sample, statistics.rejects, statistics.contributors
            _ = [(curve.band, curve.ppm) for curve in self.curves.values()]

    @cached_property
    def kpcs_and_curves(self) -> dict[str, KPCResult]:
        """`kpcs`, and under each curve's name the moments and indices of its weakest point."""
        found = dict(self.kpcs)
        for name, curve in self.curves.items():
            column = curve.columns.start + curve.weakest
            found[name] = KPCResult(self._watched[column], column, self)
            found[name].name = f"{name} at {curve.position(curve.weakest)}"
        return found

    @cached_property
    def blind(self) -> Array:
        """(columns,): where a method that makes no check saw no variation, and so cannot tell the rejects."""
        statistics = self.estimate.statistics
        unchecked = self.estimate.method_error is None and isinstance(statistics, SurrogateStatistics)
        blind = (statistics.std == 0) & statistics.limits.exist & (unchecked and not self.linear_model)
        if blind.any() and self._model:
            constant = self._model.constant_in(set(statistics.inputs.varying))
            constant |= set(statistics.inputs.names).difference(
                statistics.inputs.varying, self._model.outputs or ()
            )
            blind[: len(self._watched)] &= [not constant.issuperset(kpc.reads) for kpc in self._watched]
        return blind

    @property
    def joint_yield(self) -> float | None:
        """The fraction of assemblies within every limit; None if there is no limit."""
        statistics = self.estimate.statistics
        if not statistics.limits.exist.any() or self.blind.any():
            return None
        return 1 - statistics.rejects.total

    @property
    def joint_yield_interval(self) -> tuple[float, float] | None:
        """Its 95% interval: that of sampling, of the surrogate's error and of the model's noise."""
        if self.joint_yield is None:
            return None
        low, high = self.estimate.rejects.total_interval
        return 1 - high, 1 - low
