"""Pass or fail for each KPC and each part of the goal, judged as `meets_goal` judges the whole."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pceq.analysis.analyze import Analysis
from pceq.analysis.measures import Measure
from pceq.report.document import Outcome, Table, beside, exact, index, ppm, resolved_yield, shown
from pceq.synthesis.design import Design

_NO_GOAL = "No goal is set, so nothing passes or fails. State one, such as Cpk ≥ 1.33, to get a result."
_DOUBT = '"Not confirmed" means that the evidence leaves both outcomes open.'
_TOGETHER = "all together"
_Check = tuple[str, str, str]  # how it came out, what is required, and what was found


class _Watched:
    """A KPC, or a curve, which has a column for each point and one for its corridor."""

    def __init__(self, result: Any, curve: bool) -> None:
        self.name, self.checks = result.name, list[_Check]()
        if curve:
            self.columns = range(result.columns.start - result.curve.limited, result.columns.stop)
            self.ppm, self._interval = result.corridor_ppm, result.corridor_ppm_interval
            self.cells = [ppm(self.ppm), None, None, result.unit]
        else:
            self.columns = range(result.column, result.column + 1)
            self.ppm, self._interval = result.ppm, result.ppm_interval
            self.cells = [ppm(self.ppm), exact(result.lsl), exact(result.usl), result.kpc.unit]

    @property
    def yield_interval(self) -> tuple[float, float]:
        return (1 - self._interval[1] / 1e6, 1 - self._interval[0] / 1e6) if self._interval else (0.0, 1.0)

    @property
    def yield_text(self) -> str:
        return shown(resolved_yield(None if self.ppm is None else 1 - self.ppm / 1e6, self.yield_interval))


def outcomes(subject: Analysis | Design, disputed: bool) -> Table | None:
    """None where there is neither a limit nor a goal. Nothing passes that Monte Carlo has `disputed`."""
    watched = [_Watched(kpc, False) for kpc in subject.kpcs.values()]
    watched += [_Watched(curve, True) for curve in subject.curves.values()]
    others: list[tuple[str, _Check]] = []
    for measure in (measure for measure in subject.measures if measure.goal is not None):
        others += (_joint if measure.joint else _each)(subject, measure, watched)
    goal = subject.study.goal
    if isinstance(subject, Design) and goal and goal.max_cost is not None:
        outcome = Outcome.PASS if subject.cost <= goal.max_cost else Outcome.FAIL
        others.append(("cost", (outcome, f"at most {goal.max_cost:g}", shown(subject.cost))))
    judged = bool(others) or any(each.checks for each in watched)
    if not judged and all(each.ppm is None for each in watched):
        return None
    rows = [
        [each.name, *check, *each.cells] for each in watched for check in each.checks or [("no goal", "", "")]
    ]
    rows += [[name, *check, "", "", "", ""] for name, check in others]
    for row in rows:
        if disputed and row[1] is Outcome.PASS:
            row[1] = Outcome.DOUBT
    note = _DOUBT * any(row[1] is Outcome.DOUBT for row in rows) if judged else _NO_GOAL
    header = ["KPC", "result", "required", "found", "ppm", "LSL", "USL", "unit"]
    return Table("Pass or fail", header, rows, note)


def _outcome(subject: Analysis | Design, interval: Iterable[float], level: float) -> Outcome:
    trusted = subject.estimate.checked and not getattr(subject, "failed_runs", ())
    low, high = interval
    if high < level:
        return Outcome.FAIL
    return Outcome.PASS if low >= level and trusted else Outcome.DOUBT


def _joint(
    subject: Analysis | Design, measure: Measure, watched: list[_Watched]
) -> Iterator[tuple[str, _Check]]:
    """Each KPC alone must reach the joint goal too. Yields the row of them all, if there are several."""
    goal = measure.goal or 0.0
    level, whole = measure.shown(goal), _outcome(subject, measure.interval(subject.estimate)[:, 0], goal)
    limited = [each for each in watched if subject.estimate.statistics.limits.exist[each.columns[0]]]
    required = f"yield ≥ {100 * level:.10g}%"
    for each in limited:
        settled = whole is Outcome.PASS or len(limited) == 1
        own = whole if settled else _outcome(subject, each.yield_interval, level)
        each.checks.append((own, required, each.yield_text))
    if len(limited) > 1:
        found = resolved_yield(subject.joint_yield, subject.joint_yield_interval)
        yield _TOGETHER, (whole, required, shown(found))


def _each(
    subject: Analysis | Design, measure: Measure, watched: list[_Watched]
) -> Iterator[tuple[str, _Check]]:
    """A measure with values by column. Yields the rows of what is not a KPC: the constraints."""
    goal, statistics, responses = measure.goal or 0.0, subject.estimate.statistics, subject.study.responses
    ends, values = measure.interval(subject.estimate), measure.of(statistics)
    for each in watched:
        if not len(own := np.flatnonzero(np.isin(measure.columns, each.columns))):
            continue
        worst = int(own[values[own].argmin()])
        column, level, value = (
            measure.columns[worst],
            *(measure.shown(x, worst) for x in (goal, values[worst])),
        )
        if not measure.of_moments:
            required, found = f"yield ≥ {100 * level:.10g}%", each.yield_text
        elif measure.key == "std_ratio":
            std = float(statistics.moments[1][column])
            required, found = f"σ ≤ {measure.allowed[worst]:g}", shown(beside(std, std))  # type: ignore[attr-defined]
        else:
            centred = measure.key == "cpm" and np.isfinite(subject.study.watched[column].limits).all()
            required = f"{'Cpm' if centred else 'Cpk'} ≥ {level:g}"
            found = shown(index(float(value)) if statistics.moments[1][column] else None)
        each.checks.append((_outcome(subject, ends[:, own].min(axis=1), goal), required, found))
    for column in np.unique(measure.columns[measure.columns >= len(subject.study.watched)]).tolist():
        constraint: Any = responses[column]
        bounds = [
            f"{sign} {end:g}"
            for sign, end in (("≥", constraint.min), ("≤", constraint.max))
            if end is not None
        ]
        outcome = _outcome(subject, ends[:, measure.columns == column].min(axis=1), goal)
        mean = shown(float(statistics.moments[0][column]))
        yield constraint.name, (outcome, f"mean {' and '.join(bounds)}", mean)
