"""Makes a stored run again before a study trusts the store.

A fingerprint cannot see all that a model depends on: the environment, a file that it opens by name, the
solver on PATH. So the runs of one fingerprint are kept in versions, each from one state of those.
"""

import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pceq.arrays import Array
from pceq.models.command.process import NoProgram
from pceq.runs.outcome import Outcome, Point, show
from pceq.runs.store import Store

# A difference this small beside the value is round-off, as from a sum taken in another order.
ROUND_OFF = 1e-12
# One this small beside the spread of the stored runs, such as a last printed digit, changes no statistic.
NEGLIGIBLE = 1e-4
# Repeats: two can be equal by chance, so a model is called changed only after three; ten give σ to 25%.
LEAST_REPEATS, MOST_REPEATS = 3, 10
# A stored value this many σ from the mean of the repeats is plainly one of them.
TYPICAL = 2.5
# The chance of calling a noisy model changed, at each look at its repeats.
FALSE_ALARM = 1e-4
# One failure may be a busy licence server; a second says that the model has changed.
FAILURES = 2
# Each earlier version may cost runs to check, so only the latest few are.
VERSIONS = 3
# Stored runs that are read to choose the point, and as many again for the spread.
SAMPLE = 16


class _Stored(NamedTuple):
    inputs: Point
    outputs: Mapping[str, float]
    spread: Array


def choose_version(
    store: Store,
    model: str,
    names: Collection[str],
    rerun: Callable[[Point], Outcome] | None,
    notify: Callable[[str], None],
) -> str:
    """The version of `model` to read and write: one that `rerun` reproduces, or else a new one.

    This is asked even if the study needs no stored point, lest new runs be mixed with stale ones.
    """
    versions = store.versions(model, names)
    latest = next(iter(versions), model)
    if rerun is None or not versions:
        return latest
    repeats: dict[str, list[Outcome]] = {}
    change = None
    for version, points in list(versions.items())[:VERSIONS]:
        stored = _pick(store, version, points)
        try:
            difference = _compare(stored, repeats.setdefault(repr(stored.inputs), []), rerun)
        except NoProgram as error:
            notify(f"the runs in {store.path.name} are used unchecked, and may be out of date: {error}")
            return latest
        if difference is None:
            if change:
                store.renew(version, stored.inputs)
                notify(f"{change}; earlier runs in that file do match, and are used instead")
            return version
        change = change or (
            f"the model has changed since its runs were stored in {store.path.name}: "
            f"at {show(stored.inputs)}, {difference}"
        )
    notify(f"{change}; the old runs stay in the file, and none of them is used")
    return f"{model}+{uuid.uuid4().hex[:8]}"


def _pick(store: Store, version: str, points: Sequence[Point]) -> _Stored:
    """The oldest run with the most parameters off their nominals, and the fewest outputs at zero.

    A change can hide behind either. Every method spreads its points about the nominals, so the
    median of each parameter stands for its nominal.
    """
    table = np.array([list(point.values()) for point in points])
    off = (table != np.median(table, axis=0)).sum(axis=1)
    best = np.flatnonzero(off == off.max())[:SAMPLE].tolist()
    others = np.linspace(0, len(points) - 1, SAMPLE).astype(int).tolist()
    runs = {at: found.outputs for at in {*best, *others} if (found := store.find(version, points[at]))}
    chosen = max(best, key=lambda at: np.count_nonzero(list(runs[at].values())))
    outputs = runs[chosen]
    values = [[run.get(name, value) for name, value in outputs.items()] for run in runs.values()]
    # The median deviation, so that one wild run cannot make every change look small.
    return _Stored(points[chosen], outputs, np.median(np.abs(values - np.median(values, axis=0)), axis=0))


def _compare(stored: _Stored, made: list[Outcome], rerun: Callable[[Point], Outcome]) -> str | None:
    """How the model now differs from a stored run, if it does. `made` holds the repeats, and grows.

    One equal repeat settles it. Otherwise more repeats show the model's own scatter, until the stored
    value is plainly inside it, or is outside Student's prediction interval for any output.
    """
    names, then = list(stored.outputs), np.array(list(stored.outputs.values()))
    slack = np.maximum(ROUND_OFF * np.abs(then), NEGLIGIBLE * stored.spread)
    while True:
        good = [outcome.outputs for outcome in made if outcome.failure is None]
        if len(made) - len(good) >= FAILURES and not good:
            return f"it worked, and now fails ({made[-1].failure})"
        for outputs in good:
            if changed := sorted(outputs.keys() ^ stored.outputs.keys()):
                return f"it {'now gives' if changed[0] in outputs else 'no longer gives'} {changed[0]!r}"
        if count := len(good):
            now = np.array([[outputs[name] for name in names] for outputs in good])
            excess = np.abs(now.mean(axis=0) - then) - slack
            scatter = now.std(axis=0, ddof=1) * np.sqrt(1 + 1 / count) if count > 1 else 0 * then
            if (excess <= TYPICAL * scatter).all():
                return None
            last = len(made) >= MOST_REPEATS
            if count >= LEAST_REPEATS or last:
                from scipy.special import stdtrit

                bound = -stdtrit(max(count - 1, 1), FALSE_ALARM / 2 / len(names)) * scatter
                for at in np.flatnonzero(excess > bound).tolist():
                    return f"{names[at]} was {then[at]:.10g} and is now {now[-1, at]:.10g}"
            if last:
                return None
        made.append(rerun(stored.inputs))
