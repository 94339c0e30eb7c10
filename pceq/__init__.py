"""Tolerance analysis and synthesis by polynomial chaos."""

from pceq.lazy import exports

__version__ = "0.1.0"

_HOMES = {
    "costs": "costs",
    "models": "models",
    **dict.fromkeys(("InputError", "ModelError"), "errors"),
    "Study": "study.study",
    "Parameter": "study.parameter",
    "Process": "study.costs",
    **dict.fromkeys(("KPC", "Goal", "Objective", "Constraint"), "study.requirements"),
    "Curve": "study.curve",
    "load": "files.study_file",
    **dict.fromkeys(("analyze", "Analysis"), "analysis.analyze"),
    "propagate": "analysis.propagate",
    **dict.fromkeys(("validate", "Validation"), "analysis.validate"),
    "write_report": "output",
    "Expansion": "chaos.expansion",
    "Adaptive": "analysis.methods.adaptive",
    **dict.fromkeys(("SparseGrid", "TensorGrid"), "analysis.methods.grids"),
    "Regression": "analysis.methods.regression",
    "MonteCarlo": "analysis.methods.monte_carlo",
    "RSS": "analysis.methods.linear",
    "WorstCase": "analysis.methods.worst_case",
    **dict.fromkeys(("optimize", "Front"), "synthesis.front"),
    **dict.fromkeys(("allocate", "compare_allocators"), "synthesis.allocate"),
    "Design": "synthesis.design",
    "explore": "synthesis.explore",
    "compare": "synthesis.compare",
    "capability": "quality.capability",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
