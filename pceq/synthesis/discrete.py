"""Process choice and drawing values, as a mixed-integer program.

Each tolerance picks one piece of its range. Variances add, so about the current design the constraints are
linear in the squared tolerances (exactly so for a linear model). The picks are then polished and checked on
the real constraints, and the program is posed again from there.
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import block_array, csr_array, eye_array

from pceq.arrays import Array
from pceq.chaos.polynomial import scatter
from pceq.synthesis.solver import FEASIBLE, Problem, solve
from pceq.synthesis.space import Box, Space

_NEIGHBOURS = 4
_POINTS = 14
_ROUNDS = 6
_MOST_CHOICES = 24  # each round solves twice for each


def solve_discrete(problem: Problem, space: Space, start: Array, box: Box) -> Array:
    pieces = [
        _within(tol.pieces, *ends) for tol, *ends in zip(space.sized, box.lower, box.upper, strict=False)
    ]
    start, lower, upper = space.repaired(start), box.lower.copy(), box.upper.copy()
    stock = list(space.stock)
    lower[stock] = upper[stock] = start[stock]
    design = _alternate(problem, space, pieces, start, lower, upper)
    if any(tol.drawn is not None for tol in space.sized):
        for variable, values in enumerate(tol.drawn for tol in space.sized):
            if values is not None:
                logs = _within(
                    np.log(values)[:, None].repeat(2, axis=1), lower[variable], upper[variable] + 1e-5
                )
                at = int(np.searchsorted(logs[:, 0], design[variable]))
                near = slice(max(at - _NEIGHBOURS, 0), at + _NEIGHBOURS)
                pieces[variable] = logs if len(logs) * space.tolerances <= 600 else logs[near]
        design = _alternate(problem, space, pieces, design, lower, upper)
    # The program is exact only if the cost is all, and it cannot move a stock size.
    separable = np.allclose(problem.objective(design)[1], space.cost_gradient(design))
    choices = {} if separable else {v: part for v, part in enumerate(pieces) if len(part) > 1}
    choices |= {v: np.column_stack([sizes, sizes]) for v, sizes in space.stock.items()}
    return _descend(problem, space, pieces, choices, design, Box(lower, upper))


def _descend(
    problem: Problem, space: Space, pieces: list[Array], choices: dict[int, Array], design: Array, box: Box
) -> Array:
    """Change one choice at a time to its neighbour, for as long as that does better."""

    def merit(trial: Array) -> tuple[float, float]:
        return max(-problem.slack(trial)[0].min(initial=0) + FEASIBLE, 0), problem.objective(trial)[0]

    def holding(ends: Array, value: float) -> int:
        return int(np.abs(np.clip(value, ends[:, 0], ends[:, 1]) - value).argmin())

    for _ in range(2 * len(choices) if len(choices) <= _MOST_CHOICES else 0):
        ends = np.column_stack([box.lower, box.upper])
        for variable, part in (dict(enumerate(pieces)) | choices).items():
            ends[variable] = part[holding(part, design[variable])]
        trials = [design]
        for variable, part in choices.items():
            at = holding(part, design[variable])
            for other in {max(at - 1, 0), min(at + 1, len(part) - 1)} - {at}:
                moved = np.where(np.arange(len(ends))[:, None] == variable, part[other], ends)
                trials.append(solve(problem, design, *moved.T))
        if (best := min(trials, key=merit)) is design:
            break
        design = best
    return design


def _within(pieces: Array, low: float, high: float) -> Array:
    """The parts between these bounds. Tighter is safer, so the nearest one below stays open too."""
    high = max(high, pieces.min())
    low = min(low, np.minimum(pieces[pieces[:, 0] <= max(low, pieces.min()), 1], low).max())
    return np.clip(pieces[(pieces[:, 0] <= high) & (pieces[:, 1] >= low)], low, high)


def _alternate(
    problem: Problem, space: Space, pieces: list[Array], design: Array, lower: Array, upper: Array
) -> Array:
    def polish(picks: tuple[int, ...], start: Array) -> Array:
        ends = np.column_stack([lower, upper])
        ends[: len(pieces)] = np.reshape(
            [part[pick] for part, pick in zip(pieces, picks, strict=True)], (-1, 2)
        )
        return solve(problem, start, *ends.T)

    # To begin with, the piece at or below each tolerance, since tighter is safer.
    picks = tuple(
        int(np.argmax(np.where(part[:, 0] <= at + 1e-12, part.sum(axis=1), -1e9 - part[:, 0])))
        for part, at in zip(pieces, design, strict=False)
    )
    found = {picks: polish(picks, design)}
    current, margin = design, 0.0
    for _ in range(_ROUNDS if any(len(part) > 1 for part in pieces) else 0):
        if (choice := _choose(problem, space, pieces, current, margin)) is None:
            break
        picks, start = choice
        if picks in found and problem.feasible(found[picks]) and current is not design:
            break
        current = found[picks] = polish(picks, start)
        margin = 0.0 if problem.feasible(current) else 2 * margin + 1e-6
    feasible = [each for each in found.values() if problem.feasible(each)]
    if feasible:
        return min(feasible, key=lambda each: problem.objective(each)[0])
    return polish(tuple(int(part[:, 0].argmin()) for part in pieces), design)


def _choose(
    problem: Problem, space: Space, pieces: list[Array], design: Array, margin: float
) -> tuple[tuple[int, ...], Array] | None:
    """The best piece for each tolerance on the linearised problem, and a design in those pieces."""
    ends, count = np.concatenate(pieces), len(pieces)
    variable_of_piece = np.repeat(np.arange(count), [len(part) for part in pieces])
    samples = [
        np.unique(np.clip(np.append(np.linspace(low, high, _POINTS), design[v] + [-0.1, 0, 0.1]), low, high))
        for v, (low, high) in zip(variable_of_piece, ends, strict=True)
    ]
    piece, at = np.repeat(np.arange(len(ends)), [len(s) for s in samples]), np.concatenate(samples)
    variable = variable_of_piece[piece]
    rank = np.arange(len(at)) - np.searchsorted(variable, variable)
    trials = np.tile(design, (rank.max() + 1, 1))
    trials[rank, variable] = at
    change = np.expm1(problem.power * (at - design[variable])) / problem.power
    other = problem.objective(design)[1] - space.cost_gradient(design)
    prices = space.tolerance_costs(trials)[rank, variable] + other[variable] * change
    prices -= np.minimum.reduceat(prices, np.flatnonzero(rank == 0))[variable]

    slack, pull = problem.slack(design)
    level = 1 + np.sinh(np.clip(slack, -10, 10))  # each measure over the level asked of it
    gradient = pull(np.diag(np.cosh(np.clip(slack, -10, 10))))
    needed = np.where(level > 0.2, level * (1 - level**problem.power) / problem.power, 1 - level)
    rows = block_array(
        [
            [csr_array(gradient[:, variable] * change), None],
            [scatter(piece, len(ends)), -eye_array(len(ends))],
            [None, scatter(variable_of_piece, count)],
        ]
    )
    fixed = np.append(np.zeros(len(ends)), np.ones(count))
    result = milp(
        np.append(prices / (np.median(prices[prices > 0]) if prices.any() else 1), np.zeros(len(ends))),
        constraints=LinearConstraint(
            rows, np.append(needed + margin, fixed), np.append(np.full(len(slack), np.inf), fixed)
        ),
        integrality=np.append(np.zeros(len(at)), np.ones(len(ends))),
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 2e-4, "node_limit": 500},  # nodes, not seconds, so that results repeat
    )
    if result.x is None:
        return None
    first = np.searchsorted(variable_of_piece, np.arange(count))
    picks = np.flatnonzero(result.x[len(at) :] > 0.5) - first
    return tuple(picks.tolist()), np.append(np.bincount(variable, result.x[: len(at)] * at), design[count:])
