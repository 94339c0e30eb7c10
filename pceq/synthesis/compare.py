"""Several concepts for one function, ranked by how little they vary."""

from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np

from pceq.analysis.analyze import Analysis, analyze
from pceq.analysis.methods.base import Method
from pceq.arrays import TINY
from pceq.errors import InputError, suggest
from pceq.result import Result
from pceq.runs.runner import RunOptions
from pceq.study.requirements import KPC
from pceq.study.study import Study

#: By measure, whether more is better.
MEASURES = {"cpk": True, "joint_yield": True, "std": False, "variation": False}


class Ranking(Result):
    """`ranking` names the concepts, best first, by their `scores` in the measure `by`.

    A concept that was not seen to vary may have no score. That is None, and the concept stands last.
    """

    keys = (
        "ranking",
        "by",
        "ranked_on",
        "scores",
        "analyses",
        "seed",
        "model_runs",
        "reused_runs",
        "rechecked_runs",
        "warnings",
    )

    def __init__(self, analyses: dict[str, Analysis], shared: list[str], by: str, seed: int) -> None:
        self.analyses = analyses
        self.by = by
        self.seed = seed
        self.shared = shared
        found = [analysis.kpcs_and_curves for analysis in analyses.values()]
        indexed = dict.fromkeys(name for kpcs in found for name, kpc in kpcs.items() if kpc.cpk is not None)
        #: The KPCs that the ranking rests on.
        self.ranked_on = (
            [n for n in indexed if n in shared or by == "joint_yield"] if MEASURES[by] else shared
        )
        self.scores = dict(zip(analyses, _scores(list(analyses.values()), shared, by), strict=True))
        scored = {name: score for name, score in self.scores.items() if score is not None}
        unscored = [name for name in analyses if name not in scored]
        self.ranking = sorted(scored, key=scored.__getitem__, reverse=MEASURES[by]) + unscored
        self.model_runs = sum(analysis.model_runs for analysis in analyses.values())
        self.reused_runs = sum(analysis.reused_runs for analysis in analyses.values())
        self.rechecked_runs = sum(analysis.rechecked_runs for analysis in analyses.values())
        self.warnings = [f"{name}: {warning}" for name, a in analyses.items() for warning in a.warnings]
        self.warnings += [
            f"{name}: it has no {by}, so its place in the ranking means nothing" for name in unscored
        ]


def _least_cpk(analysis: Analysis, names: list[str]) -> float | None:
    """None if nothing was seen to vary, since a model that is stuck must not come first."""
    kpcs = [kpc for name in names if (kpc := analysis.kpcs_and_curves[name]).cpk is not None]
    if not (analysis.linear_model or any(kpc.std for kpc in kpcs)):
        return None
    return min((kpc.cpk for kpc in kpcs if kpc.cpk is not None), default=None)


def _scores(analyses: list[Analysis], shared: list[str], by: str) -> list[float | None]:
    if by == "joint_yield":
        return [analysis.joint_yield for analysis in analyses]
    if by == "cpk":
        return [_least_cpk(analysis, shared) for analysis in analyses]
    std, mean = np.array(
        [[(kpc.std, abs(kpc.mean)) for kpc in map(a.kpcs_and_curves.__getitem__, shared)] for a in analyses]
    ).T
    if by == "variation" and not mean.all():
        raise InputError('by: "variation" is σ over the mean, and a mean is zero; use "std"')
    spread = std / mean if by == "variation" else std
    # Each KPC against the worst concept's, so that units do not matter.
    return (spread / np.maximum(spread.max(axis=1, keepdims=True), TINY)).mean(axis=0).tolist()


def compare(
    studies: Sequence[Study] | Mapping[str, Study],
    *,
    by: str | None = None,
    kpcs: Sequence[str] | None = None,
    method: Method | None = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> Ranking:
    """Analyse each concept, and rank them by how little they vary.

    Parameters
    ----------
    studies
        A list, or a dict by the concepts' names.
    by
        "cpk" (the worst KPC's; the default where they have limits), "joint_yield", "std" (the default
        otherwise) or "variation" (σ over the mean). The last two are averaged relative to the worst concept.
    kpcs
        The names of those to rank on; by default all that the studies share.
    method, seed
        As for `analyze`.
    **options
        How to run the model: `jobs`, `scheduler`, `store`, `recheck` and `progress`.

    Examples
    --------
    >>> import pceq
    >>> parts = [pceq.Parameter("bore", 20.1, tol=0.04), pceq.Parameter("pin", 20, tol=0.03)]
    >>> study = pceq.Study(lambda bore, pin: bore - pin, parts, [pceq.KPC("play", lsl=0.05, usl=0.15)])
    >>> pceq.compare({"turned": study, "ground": study.with_tolerances({"pin": 0.01})}).ranking
    ['ground', 'turned']
    """
    named = _by_name(studies)
    if len(named) < 2:
        raise InputError("studies: there is nothing to compare; give two or more")
    stated = [_kpcs_by_name(study) for study in named.values()]
    shared = _shared(stated, kpcs or ())
    limited = all(any(np.isfinite(each[name].limits).any() for name in shared) for each in stated)
    by = by or ("cpk" if limited else "std")
    if by not in MEASURES:
        raise InputError(f"by: unknown {by!r}; {suggest(by, MEASURES)}")
    if MEASURES[by] and not limited:
        raise InputError(f'by: {by!r} needs limits on a shared KPC in every study; add them, or use "std"')
    analyses = {name: analyze(study, method=method, seed=seed, **options) for name, study in named.items()}
    return Ranking(analyses, shared, by, seed)


def _by_name(studies: Sequence[Study] | Mapping[str, Study]) -> dict[str, Study]:
    if isinstance(studies, Mapping):
        return dict(studies)
    names = [study.name or f"concept {number}" for number, study in enumerate(studies, 1)]
    unique = [
        name if names.count(name) == 1 else f"{name} ({number})" for number, name in enumerate(names, 1)
    ]
    return dict(zip(unique, studies, strict=True))


def _kpcs_by_name(study: Study) -> dict[str, KPC]:
    """A curve stands once, by its first column."""
    found: dict[str, KPC] = {}
    for kpc in study.watched:
        found.setdefault(kpc.goal_names[0], kpc)
    return found


def _shared(stated: list[dict[str, KPC]], wanted: Sequence[str]) -> list[str]:
    """The names of the KPCs that every study has; or those of them that are wanted."""
    shared = [name for name in stated[0] if all(name in each for each in stated)]
    if not shared:
        raise InputError("studies: they share no KPC; give the same name to what they have in common")
    chosen = []
    for asked in wanted:
        matching = [name for name in shared if asked in stated[0][name].goal_names]
        if not matching:
            raise InputError(f"kpcs: {asked!r} is not in every study; {suggest(asked, shared)}")
        chosen += matching
    return chosen or shared
