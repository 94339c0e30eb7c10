"""A study's design problem as a pymoo problem, for analysts who run the search themselves."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from pymoo.core.problem import Problem

from pceq.analysis.measures import measures_of
from pceq.analysis.methods.base import Method
from pceq.arrays import Array
from pceq.errors import InputError
from pceq.runs.runner import RunOptions
from pceq.study.study import Study
from pceq.surrogate.evaluation.job import open_job
from pceq.synthesis.design import Design
from pceq.synthesis.loop import Search
from pceq.synthesis.variables.space import Space


class StudyProblem(Problem):
    """A vectorised pymoo problem on a surrogate of the study's model. `as_problem` makes one.

    Each variable runs from 0 to 1 over its range, a tolerance and a size in even ratios. `names` says which
    is which. `F[:, 0]` is the cost, `F[:, 1]` falls as the quality rises, and each of the study's objectives
    follows, signed to be minimised. `G` is above 0 where a constraint is broken or the model fails. The
    figures in `F` are rough, and are not checked: `design` gives those to put on a drawing.
    """

    def __init__(self, search: Search) -> None:
        space = search.space
        super().__init__(
            n_var=len(space), n_obj=2 + len(space.study.objectives), n_ieq_constr=1, xl=0.0, xu=1.0
        )
        #: A tolerance is named after its parameter, and a nominal is "name.nominal".
        self.names = space.names
        self._search = search
        self._scoring = search.scoring(trading=True, near_goal=False)

    def __deepcopy__(self, memo: dict[int, Any]) -> "StudyProblem":
        # pymoo copies a problem with each generation that it keeps, and a model's runs must not be forked.
        return self

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        designs = self._designs(x)
        out["F"], out["G"] = self._scoring(designs, self._scoring.problem.rough_figures(designs))

    def _designs(self, x: Array) -> Array:
        space = self._search.space
        return space.rounded(space.from_unit(np.clip(x, 0, 1)))

    def design(self, x: ArrayLike) -> Design:
        """The design of one row of variables, with figures that have been checked on the model."""
        try:
            row = np.asarray(x, dtype=float)
        except (TypeError, ValueError):
            row = np.zeros(0)
        if row.shape != (self.n_var,) or not ((row >= 0) & (row <= 1)).all():
            raise InputError(f"x: give one row of {self.n_var} numbers from 0 to 1, such as result.X[0]")
        search = self._search
        # The workers and the store are opened again for these runs, and closed after them.
        with search.job.runner:
            design = search.given(search.space.parameters(self._designs(row)), full=True)
            design.finish_runs()
            design.warnings = search.warnings([design])
        return design

    @property
    def model_runs(self) -> int:
        """The runs made so far: for the surrogate, and for every call of `design`."""
        return self._search.job.counts[0]


def as_problem(
    study: Study,
    *,
    method: Method | None = None,
    include_loss: bool = False,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> StudyProblem:
    """The trade of cost against quality as a pymoo problem. The model is run now, to make its surrogate.

    Parameters
    ----------
    study : Study
        With at least one free tolerance or nominal.
    method, include_loss, seed, **options
        As for `optimize`.

    Examples
    --------
    >>> import pceq
    >>> from pymoo.algorithms.moo.nsga2 import NSGA2
    >>> from pymoo.optimize import minimize
    >>> parts = [pceq.Parameter(n, 10, tol_range=(0.01, 1), cost=pceq.costs.ReciprocalPower(1)) for n in "ab"]
    >>> problem = pceq.as_problem(pceq.Study(lambda a, b: a - b, parts, [pceq.KPC("gap", lsl=-0.3, usl=0.3)]))
    >>> found = minimize(problem, NSGA2(pop_size=20), ("n_gen", 10), seed=1)
    >>> design = problem.design(found.X[0])
    >>> bool(abs(design.cost - found.F[0, 0]) < 1e-9), design.converged
    (True, True)
    """
    with open_job(study, seed, options, design=True) as job:
        search = Search(job, Space(study), measures_of(study.watched, study.goal), method, include_loss)
        search.manager.cover_whole_range()
        return StudyProblem(search)
