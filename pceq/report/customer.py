"""What a written report adds for its reader: pass or fail by KPC, the stack's pictures, the assumptions."""

import os
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

from pceq.analysis.analyze import Analysis
from pceq.analysis.validate import Validation
from pceq.messages import listed
from pceq.quality.capability import Capabilities, Capability
from pceq.report import stack_plots
from pceq.report.analyses import constants_in_words
from pceq.report.document import (
    Document,
    Plot,
)
from pceq.report.outcomes import outcomes
from pceq.report.tables import PICTURED, by_concern
from pceq.study.distributions import BOUNDED
from pceq.study.parameter import Parameter
from pceq.study.study import Study
from pceq.synthesis.design import Design
from pceq.synthesis.front import Front

_DESCRIBED = 8  # kinds of process


def add_for_customer(made: Document, result: Any, disputed: bool) -> None:
    """`disputed`: a Monte Carlo check disagrees with the result."""
    if isinstance(result, Capability | Capabilities):
        made.assumptions = [
            "The values stand in the order in which they were made, and the gauge adds no error of its own.",
            "Cp, Cpk, Pp and Ppk describe a normal process, and predict only one that is in control.",
        ]
    subject = result.estimate if isinstance(result, Validation) else result
    subject = result.chosen if isinstance(result, Front) else subject
    if study := getattr(subject, "study", None) or getattr(result, "study", None):
        made.assumptions = _assumptions(study, subject)
        if study.path and study.path.parent.name:  # the author's folders are no business of the reader's
            made.notes = [note.replace(f"{study.path.parent}{os.sep}", "") for note in made.notes]
    if not isinstance(subject, Analysis | Design):
        return
    if getattr(result, "today", None):  # the inputs are then listed as they were before the search
        made.parts = [replace(p, title="Inputs today") if p.title == "Inputs" else p for p in made.parts]
    made.outcomes = outcomes(subject, disputed)
    after = next((k for k, part in enumerate(made.parts, 1) if part.title == "Ranges"), 0)
    made.parts[after:after] = _stack_pictures(subject)


def _stack_pictures(subject: Analysis | Design) -> list[Plot]:
    pictures = []
    for kpc in [kpc for kpc in by_concern(subject.kpcs) if kpc.worst_case and kpc.std][:PICTURED]:
        suffix = f"-{list(subject.kpcs).index(kpc.name) + 1}" * (len(subject.kpcs) > 1)
        if links := stack_plots.links_of(subject.study, kpc):
            draw = partial(stack_plots.loop, kpc=kpc, links=links)
            pictures.append(Plot(f"loop{suffix}", f"Loop diagram of {kpc.name}", draw))
        title = f"Ranges of {kpc.name}" + " against its limits" * (kpc.cpk is not None)
        pictures.append(Plot(f"ranges{suffix}", title, partial(stack_plots.ranges, kpc=kpc)))
    return pictures


def _process(parameter: Parameter) -> str:
    if not isinstance(parameter.distribution, str):
        return "as in the distribution or the measurements that were given"
    name = parameter.distribution.lower()
    if name in BOUNDED:
        return f"{name} over the whole tolerance band"
    if parameter.sigma is not None:
        return f"{name}, with the σ that was stated"
    if name == "truncated":
        return f"normal with the band at ±{3 * parameter.cp:.3g}σ, and screened to the band"
    return f"{name}, with the tolerance band at ±{3 * parameter.cp:.3g}σ (Cp {parameter.cp:.3g})"


def _assumptions(study: Study, subject: Any) -> list[str]:
    varying = [p for p in study.parameters if p.law.std]
    processes = Counter(map(_process, varying))
    said = [
        f"Every toleranced parameter is {process}."
        if len(processes) == 1
        else f"{listed([p.name for p in varying if _process(p) == process])}: {process}."
        for process, _ in processes.most_common(_DESCRIBED)
    ]
    said += ["The others are as the table of inputs states."] * (len(processes) > _DESCRIBED)
    if shifted := [p.name for p in varying if p.shift or p.shift_sigma]:
        said.append(
            f"The process runs off centre for {listed(shifted)}. No other shift or drift is allowed for."
        )
    elif varying:
        said.append("No process is shifted, and none drifts over time.")
    if any(p.zone is not None for p in study.parameters):
        said.append("Features vary within their zones by the conventions in force.")
    said.append(
        "Parameters are independent but for the correlations listed, and parts are assembled at random."
        if study.correlations
        else "Parameters vary independently, and parts are assembled at random, with no selection or rework."
    )
    if study.conditions:
        said.append(f"The same parts must work under each condition: {listed(list(study.conditions))}.")
    said += constants_in_words(study)
    if isinstance(subject, Analysis | Design):
        said += _method(subject)
    return [*said, "The figures are those of the model. What the model leaves out is not in them."]


def _method(subject: Analysis | Design) -> list[str]:
    said = []
    if any(kpc.rss for kpc in subject.kpcs.values()):
        said.append(
            "The worst case has every part at the end of its band. RSS is the root sum of the squares of the "
            "bands. The statistical range holds 99.73% of assemblies, under the distributions above."
        )
    if not subject.estimate.statistics.gaussian and subject.joint_yield is not None:
        said.append("ppm comes from each KPC's own distribution, which need not be normal, and not from Cpk.")
    if subject.estimate.evidence is not None:
        said.append(
            "The figures come from a surrogate that was fitted to runs of the model, and tested on others."
        )
    return said
