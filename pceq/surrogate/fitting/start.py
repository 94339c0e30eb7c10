"""How a fit begins: with its grid, or with the stored runs that were paid for earlier."""

import numpy as np

from pceq.arrays import Array
from pceq.chaos.marginals import SCORES
from pceq.deferred import chdtri
from pceq.study.inputs import Inputs
from pceq.surrogate.fitting.fit import Fit
from pceq.surrogate.fitting.grid import first_nodes
from pceq.surrogate.validation.checks import Kind
from pceq.surrogate.validation.evidence import Request

#: Random runs say less than nodes do, so it takes this many stored ones for each node to leave out the grid.
_STORED_PER_NODE = 2
#: One in this many of them may be kept back as a check.
_STORED_PER_CHECK = 5
#: A stored run stands for a typical check only if as many assemblies as this share lie nearer the centre, and
#: as many further out. Nodes of a grid and corners are not typical.
_UNUSUAL = 0.02
#: A score this near zero, or as large as another, was chosen and not drawn.
_CHOSEN = 1e-6
#: Their scores' σ must be above the first and their mean within the second, as checks of a close design are.
_LEAST_SPREAD = 0.7
_MOST_OFFSET = 0.5


def start(fit: Fit) -> None:
    """Begin with a regression, if enough stored runs are near; and else with the grid."""
    inputs = fit.job.inputs
    if len(inputs) > fit.thresholds.regression_variables:
        # No regression could use other runs here, and the nodes fill their batches by themselves.
        fit.start_grid()
        return
    stored = stored_points(fit)
    radius = np.sqrt((((stored - inputs.mean) / inputs.std) ** 2).mean(axis=1))
    stored = stored[radius <= fit.thresholds.fitted_radius]
    nodes = inputs.mean + inputs.std * first_nodes(inputs)
    has_grid = {row.tobytes() for row in stored}.issuperset(row.tobytes() for row in nodes)
    if has_grid or len(stored) < _STORED_PER_NODE * len(nodes):
        _run_with_first_checks(fit, nodes)
        fit.start_grid()
        add_stored(fit, stored)
    else:
        _regress_on(fit, stored)
    fit.restart()


def stored_points(fit: Fit) -> Array:
    """(n, d): the stored runs that this task may use. A resumed task is given the same ones again."""
    return fit.job.stored_points(repr((fit.thresholds, fit.budget, fit.for_search)))


def add_stored(fit: Fit, x: Array) -> None:
    """Let stored runs join every regression. They cost nothing, so the budget grows by as many."""
    if len(x):
        before = fit.job.spent
        fit.job.log_stored(x)
        fit.budget += fit.job.spent - before
        fit.has_spare_runs = fit.has_spare_runs or fit.job.spent > before


def _run_with_first_checks(fit: Fit, nodes: Array) -> None:
    """The first checks are sure to be wanted, so they fill the last of the nodes' wide batches."""
    room = -len(nodes) % fit.thresholds.batch
    if fit.fills_batches and room:
        fit.planner.first_checks(Request(fit.job.inputs), borrow=False)
        points = np.concatenate([nodes, fit.checks.points.x[:room]])[: fit.budget]
        fit.job.evaluate(fit.job.inputs.embed(points))


def _regress_on(fit: Fit, stored: Array) -> None:
    """Some of the stored runs are kept back as typical checks, if they were drawn as assemblies are."""
    rows, scores = typical_rows(fit.job.inputs, stored)
    rows = fit.job.rng("stored checks").permutation(rows)
    rows = rows[: min(len(stored) // _STORED_PER_CHECK, fit.thresholds.averaged_checks)]
    add_stored(fit, np.delete(stored, rows, axis=0))
    fit.regress()
    if len(rows):
        fit.budget += len(rows)
        fit.checks.plan(fit.job.inputs, scores[rows], Kind.TYPICAL, x=stored[rows])


def typical_rows(inputs: Inputs, x: Array) -> tuple[Array, Array]:
    """The rows of (n, d) points that could have been drawn from these inputs; and all normal scores."""
    standardised = (x - inputs.mean) / inputs.std
    if not (inputs.independent and inputs.continuous):
        return np.zeros(0, dtype=int), standardised
    columns = zip(inputs.marginals, standardised.T, strict=True)
    scores = np.column_stack([np.interp(own, marginal.values, SCORES) for marginal, own in columns])
    squares = (scores**2).sum(axis=1)
    outer, inner = chdtri(len(inputs), np.array([_UNUSUAL, 1 - _UNUSUAL]))
    sizes = np.sort(np.abs(scores), axis=1)
    drawn = (np.abs(standardised) > _CHOSEN).all(axis=1) & (np.diff(sizes, axis=1) > _CHOSEN).all(axis=1)
    rows = np.flatnonzero(drawn & (squares > inner) & (squares < outer))
    # Together they must also spread as the inputs do, in every variable. Runs of a tighter design do not.
    if len(rows):
        own = scores[rows]
        spread_like_inputs = (own.std(axis=0) > _LEAST_SPREAD) & (np.abs(own.mean(axis=0)) < _MOST_OFFSET)
        rows = rows if spread_like_inputs.all() else rows[:0]
    return rows, scores
