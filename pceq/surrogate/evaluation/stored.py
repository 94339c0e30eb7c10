"""From stored runs back to the assemblies that they belong to: the inverse of `Reader.runs`."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from pceq.arrays import Array
from pceq.runs.outcome import Point, Run
from pceq.study.inputs import Inputs
from pceq.surrogate.evaluation.reading import Reader

#: A condition moves a value with a few roundings. This bounds them amply, relative to the values' size.
_ROUND_OFF = 1e-13
#: This many halvings take a bracket of that width far below the spacing of floats.
_HALVINGS = 64


def stored_assemblies(runs: Sequence[Run], inputs: Inputs, reader: Reader) -> Array:
    """(n, d) sorted values of the variables, at which `runs` hold exactly the run of every condition."""
    points = _with_usual_outputs(runs, reader)
    if not points:
        return np.zeros((0, len(inputs)))
    # Of the model's inputs, a stored run holds only the k that the model reads.
    read = np.array([column for column, name in enumerate(reader.names) if name in points[0]], dtype=int)
    stored = np.array([[point[reader.names[column]] for column in read] for point in points])
    is_read = np.isin(inputs.columns, read)
    places = np.searchsorted(read, inputs.columns[is_read])

    def complete(values: Array) -> Array:
        """Values of the variables that are read, with the other variables at their means."""
        variables = np.tile(inputs.mean, (len(values), 1))
        variables[:, is_read] = values
        return variables

    def runs_of(values: Array) -> Array:
        """The (conditions, n, k) runs of those assemblies."""
        every = reader.runs(inputs.embed(complete(values)))
        return every.reshape(-1, len(values), len(reader.names))[:, :, read]

    mean = inputs.mean[is_read]
    at_mean = runs_of(mean[None])
    size = np.maximum(np.abs(stored).max(axis=0), np.abs(at_mean).max(axis=(0, 1)))
    size[places] = np.maximum(size[places], np.abs(mean))
    slack = _ROUND_OFF * np.where(size > 0, size, 1)
    wanted = _siblings(stored, at_mean[:, 0], slack)
    if not wanted.shape[1]:
        return np.zeros((0, len(inputs)))
    guess = wanted[0][:, places] - (at_mean[0][:, places] - mean)
    values = _solve(lambda trial: runs_of(trial)[:, :, places], wanted[:, :, places], guess, slack[places])
    # This also drops the runs that were made with other constants or conditions.
    exact = (runs_of(values) == wanted).all(axis=(0, 2))
    return np.unique(complete(values[exact]), axis=0)


def _with_usual_outputs(runs: Sequence[Run], reader: Reader) -> list[Point]:
    """The points of the runs that give every quantity.

    A run fails in a study if it lacks an output that another run gave. So only the commonest set of outputs
    is kept.
    """
    counts = Counter(tuple(sorted(outcome.outputs)) for _, outcome in runs)
    readable = [names for names in sorted(counts) if reader.can_read(names)]
    if not readable:
        return []
    usual = set(max(readable, key=counts.__getitem__))
    return [point for point, outcome in runs if outcome.outputs.keys() == usual]


def _siblings(stored: Array, at_mean: Array, slack: Array) -> Array:
    """(conditions, n, k) stored runs that are one assembly's, to within `slack`.

    `at_mean` (conditions, k) are the runs of the mean assembly. An assembly deviates from those by the same
    amount under every condition.
    """
    if len(at_mean) == 1:
        return stored[None]
    from scipy.spatial import KDTree

    tree = KDTree(stored / slack)
    expected = stored + (at_mean - at_mean[0])[:, None]
    distances, rows = tree.query(expected / slack, p=np.inf, distance_upper_bound=1)
    return stored[rows[:, np.isfinite(distances).all(axis=0)]]


def _solve(moved: Callable[[Array], Array], wanted: Array, guess: Array, slack: Array) -> Array:
    """(n, d) values near `guess` that `moved` takes to `wanted` (conditions, n, d), to the last bit.

    Subtracting a condition's shift does not undo its rounding. But each moved value rises with its own
    variable alone, so bisection finds the least value that reaches the wanted one under every condition.
    """
    right = (moved(guess) == wanted).all(axis=0)
    if right.all():
        return guess
    low = guess - slack
    high = guess + slack
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        if ((middle == low) | (middle == high) | right).all():
            break
        reaches = (moved(middle) >= wanted).all(axis=0)
        low = np.where(reaches, low, middle)
        high = np.where(reaches, middle, high)
    return np.where(right, guess, high)
