"""The document for any result: its own parts, and those that all share."""

import platform
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Any

from pceq.analysis.validate import Validation
from pceq.errors import InputError
from pceq.report import tables
from pceq.report.document import Document
from pceq.study.study import Study

#: For each class of result, the module and function that write it. By name, so that only that one is loaded.
_WRITERS = {
    "KPCResult": ("analyses", "of_kpc"),
    "CurveResult": ("curves", "of_curve"),
    "Analysis": ("analyses", "of_analysis"),
    "Validation": ("analyses", "of_validation"),
    "Ranking": ("analyses", "of_ranking"),
    "Capability": ("capability", "of_capability"),
    "Capabilities": ("capability", "of_capabilities"),
    "Design": ("designs", "of_design"),
    "Allocation": ("designs", "of_allocation"),
    "AllocatorComparison": ("designs", "of_allocators"),
    "Front": ("designs", "of_front"),
    "Exploration": ("designs", "of_exploration"),
}


def document(result: Any, check: Validation | None = None) -> Document:
    """`check` is a Monte Carlo check of the result's study, or of its chosen design."""
    kind = type(result)
    if kind.__name__ not in _WRITERS or not kind.__module__.startswith("pceq."):
        raise InputError(f"result: a {kind.__name__} is not one; pass what a pceq function returned")
    module, writer = _WRITERS[kind.__name__]
    made: Document = getattr(import_module(f"pceq.report.{module}"), writer)(result, check)
    if check is not None and check is not result:
        made.verdict.append(check.verdict)
        made.tone = made.tone if check.passed else "bad"
        made.parts.append(tables.monte_carlo(check))
    study: Study | None = getattr(result, "study", None)
    if study is not None:
        made.title = f"{study.name}: {made.title}" if study.name else made.title.capitalize()
        made.notes = study.notes
        if "pceq.models.assembly" in sys.modules:  # slow to load; if it is not loaded, this is no assembly
            from pceq.report.assembly import add_assembly

            add_assembly(made, (getattr(result, "chosen", None) or result).study)
        made.parts += tables.inputs(result.today.study if getattr(result, "today", None) else study)
        made.facts |= {"study": study.path.name} if study.path else {}
    made.warnings = list(
        dict.fromkeys([*getattr(result, "warnings", ()), *(check.warnings if check else ())])
    )
    if hasattr(result, "model_runs"):
        stored = f", and {result.reused_runs:,} from the store" * bool(result.reused_runs)
        made.facts |= {"model runs": f"{result.model_runs:,}{stored}", "seed": str(result.seed)}
    return made


def versions() -> str:
    return ", ".join(
        [
            *(f"{name} {version(name)}" for name in ("pceq", "numpy", "scipy", "pymoo")),
            f"Python {platform.python_version()}",
        ]
    )
