"""Known hard cases of analysis and design, each run as a costly black box with any kink inside it.

    python studies/benchmarks/hard_cases.py [number of seeds] [names of cases]

The cases and their true values are in hard_analyses.py and hard_designs.py.
"""

import argparse
from collections import Counter

from hard_analyses import ANALYSES
from hard_designs import ALLOCATIONS, FRONTS
from judge_designs import judged_front
from measure import row, spanned, table, with_own_time

import pceq

#: How much dearer than the least a front's chosen design may be, as for an allocation with a kink.
CHOSEN_EXCESS = 0.01


def attempts(work, seeds):
    """The result of each seed on which pceq gives one."""
    results = []
    for seed in range(seeds):
        try:
            results.append(work(seed))
        except pceq.ModelError:
            continue
    return results


def verdict(faults, seeds):
    """The cells that say on how many seeds a case is right, and what is wrong on the others."""
    counts = Counter(fault for own in faults for fault in own)
    counts["raised"] = seeds - len(faults)
    wrong = "; ".join(f"{fault} ({count})" for fault, count in counts.items() if count)
    return f"{sum(not own for own in faults)} of {seeds}", wrong


def analysis_row(case, seeds):
    results = attempts(lambda seed: pceq.analyze(case.study, seed=seed, **case.options), seeds)
    errors = [case.errors(result) for result in results]
    spans = {key: spanned([own[key] for own in errors if key in own], "+.1%") for key in case.truth}
    return (
        spanned([result.model_runs for result in results], "d"),
        f"{sum(result.converged for result in results)} of {seeds}",
        "; ".join(f"{key} {span}" for key, span in spans.items() if span),
        *verdict([case.faults(result) for result in results], seeds),
    )


def allocation_row(case, seeds):
    designs = attempts(lambda seed: pceq.allocate(case.study, seed=seed), seeds)
    truths = [case.total(design) for design in designs]
    return (
        spanned([design.model_runs for design in designs], "d"),
        case.sora or "",
        spanned([case.excess(total) for total, _ in truths], "+.1%"),
        spanned([rate / case.rejects for _, rate in truths], ".2f") if case.rejects else "",
        *verdict([case.faults(design, *truth) for design, truth in zip(designs, truths, strict=True)], seeds),
    )


def front_row(problem, seeds):
    def judged(seed):
        front, seconds = with_own_time(pceq.optimize, problem.study(), seed=seed)
        outcome = judged_front(problem, front, seed, seconds)
        checks = {
            "not confirmed": not outcome.confirmed,
            "too costly": outcome.excess > CHOSEN_EXCESS,
            "designs not converged": outcome.converged < outcome.designs,
            "false claims": outcome.false_claims > 0,
            "blames a heavy tail": any("heavy" in str(warning) for warning in front.warnings),
        }
        return outcome, [fault for fault, found in checks.items() if found]

    results = attempts(judged, seeds)
    outcomes = [outcome for outcome, _ in results]
    return (
        spanned([each.runs for each in outcomes], "d"),
        spanned([each.converged / max(each.designs, 1) for each in outcomes], ".0%"),
        spanned([each.excess for each in outcomes], "+.1%"),
        spanned([each.dearest for each in outcomes], "+.1%"),
        *verdict([faults for _, faults in results], seeds),
    )


TABLES = (
    (ANALYSES, analysis_row, ("analysis", "runs", "converged", "off by")),
    (
        ALLOCATIONS,
        allocation_row,
        ("allocation", "runs", "SORA's", "over the least cost", "rejects over those allowed"),
    ),
    (
        FRONTS,
        front_row,
        ("front", "runs", "designs converged", "chosen over the least cost", "dearest at its quality"),
    ),
)


def main():
    known = [*ANALYSES, *ALLOCATIONS, *FRONTS]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", type=int, nargs="?", default=10, help="how many seeds; by default 10")
    parser.add_argument("names", nargs="*", help=f"by default all of: {'; '.join(known)}")
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"no case is named {'; '.join(sorted(unknown))}; see --help")
    for cases, cells, header in TABLES:
        names = [name for name in cases if name in (options.names or known)]
        if names:
            table(*header, "right", "wrong")
        for name in names:
            row(name, *cells(cases[name], options.seeds))


if __name__ == "__main__":
    main()
