"""What a fit has to tell the user: what its checks saw, and what would help."""

from typing import TYPE_CHECKING

from pceq.runs.outcome import show
from pceq.surrogate.fitting.kriging import Kriging
from pceq.surrogate.validation.evidence import Aspect, Evidence

if TYPE_CHECKING:
    from pceq.surrogate.fitting.fit import Fit


def explain(fit: "Fit", evidence: Evidence) -> tuple[str, ...]:
    warnings = []
    failed = fit.checks.far_failures
    if failed:
        warnings.append(
            f"the model failed in {len(failed)} check(s) with every parameter near an end of its band, and "
            "ran nearer the centre; the figures do not count such assemblies. The first failed with: "
            f"{failed[0].reason}; it was at {show(failed[0].point)}"
        )
    if not evidence.passed:
        warnings.append(f"not converged: {_what_failed(fit, evidence)}{_what_would_help(fit, evidence)}")
    elif fit.noise.any():
        warnings.append(_noise(evidence))
    return tuple(warnings)


def _noise(evidence: Evidence) -> str:
    share = evidence.scatter.max()
    return f"the model's output is noisy or rounded, by about {share:.1%} of σ; σ leaves that scatter out"


def _what_failed(fit: "Fit", evidence: Evidence) -> str:
    if not evidence.failing:
        return "the checks are not complete"
    aspect = max(evidence.ratios, key=evidence.ratio)
    column = int(evidence.ratios[aspect].argmax())
    name = fit.job.quantities.names[column]
    match aspect:
        case Aspect.MOMENTS:
            return f"the error in {name} may be {evidence.errors[column]:.1%} of σ"
        case Aspect.OUTLIERS:
            return f"{name} was far from the surrogate at some check runs, and more runs did not explain it"
        case Aspect.STEPS:
            return f"{name} has a step, whose place is not yet known well enough"
        case Aspect.RATES:
            return f"runs on the limits of {name} place them only to ±{evidence.shift[column]:.2f} σ"


def _what_would_help(fit: "Fit", evidence: Evidence) -> str:
    if fit.noise.any():
        mend = "Print more digits, tighten the solver's tolerances, or loosen `accuracy`"
        return f", because {_noise(evidence)}. {mend}"
    if any(isinstance(part, Kriging) and len(part.branches) for part in fit.surrogate.parts):
        return (
            ". It changes branch there, as at a contact or a min: raise max_runs, or let the model return "
            'the smooth parts and join them in the KPC, as in expression = "min(left, right)"'
        )
    return "; raise max_runs, or loosen `accuracy`"
