"""How often `analyze`, `allocate` and `optimize` are right when they say so, on synthetic models.

    python studies/benchmarks/calibration.py [parts] [--count N] [--first SEED] [--each] [--jobs N]

The thresholds were tuned on seeds below 1,000. What makes a claim false is in judge_analyses.py and
judge_designs.py. No true value comes from pceq.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
import synthetic_designs
from judge_analyses import outcome, report
from judge_designs import allocated, optimized, report_allocations, report_fronts
from measure import bare_nsga2_seconds
from smooth_designs import SmoothDesign
from synthetic import Synthetic
from synthetic_fronts import SyntheticFront
from synthetic_shapes import SyntheticShape

import pceq


@dataclass(frozen=True)
class Part:
    problem: Callable
    judge: Callable
    report: Callable
    count: int
    #: Whether its report states times, and so needs that of a bare NSGA-II run.
    timed: bool = False


PARTS = {
    "analyses": Part(Synthetic, outcome, report, 200),
    "shapes": Part(SyntheticShape, outcome, report, 90),
    "allocations": Part(synthetic_designs.SyntheticDesign, allocated, report_allocations, 30, timed=True),
    "smooth": Part(SmoothDesign, allocated, report_allocations, 100, timed=True),
    "fronts": Part(SyntheticFront, optimized, report_fronts, 40, timed=True),
}


def judged(name, seed):
    """The outcome of one problem, or the message with which pceq gave it up."""
    part = PARTS[name]
    try:
        return part.judge(part.problem(seed))
    except (pceq.InputError, pceq.ModelError) as error:
        return f"{type(error).__name__}: {str(error).splitlines()[0]}"


def described(judgement):
    fields = asdict(judgement).items()
    return ", ".join(f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in fields)


def run_part(name, seeds, options, mapped):
    """Prints the table of one part, and returns its outcomes."""
    print(f"\n## {name}", flush=True)
    outcomes = []
    for seed, result in zip(seeds, mapped(partial(judged, name), seeds), strict=True):
        if isinstance(result, str):
            print(f"seed {seed} raised {result}", flush=True)
            continue
        outcomes.append(result)
        if options.each:
            print(described(result), flush=True)
    part = PARTS[name]
    if outcomes and part.timed:
        # Every worker is kept busy, so that the unit of time is measured under the same load as the searches.
        bare_seconds = float(np.median(list(mapped(bare_nsga2_seconds, range(3 * options.jobs)))))
        part.report(outcomes, bare_seconds)
        print(f"\nA bare NSGA-II run takes {bare_seconds:.2f} s.")
    elif outcomes:
        part.report(outcomes)
    if len(outcomes) < len(seeds):
        print(f"\n{len(seeds) - len(outcomes)} of {len(seeds)} problems raised, and are not in the table.")
    return outcomes


def parsed():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--count", type=int, help="the problems of each part; by default 30 to 200")
    parser.add_argument("--first", type=int, default=1000, help="the first seed; by default 1000")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds, in place of --first and --count")
    parser.add_argument("--each", action="store_true", help="print a line for each problem")
    parser.add_argument("--jobs", type=int, default=1, help="worker processes")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is named {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
    return options


def main():
    options = parsed()
    outcomes = []
    with ExitStack() as stack:
        mapped = stack.enter_context(ProcessPoolExecutor(options.jobs)).map if options.jobs > 1 else map
        for name in options.parts or PARTS:
            count = PARTS[name].count if options.count is None else options.count
            seeds = options.seeds or range(options.first, options.first + count)
            outcomes += run_part(name, seeds, options, mapped)
    claims = sum(each.claims for each in outcomes)
    false = sum(each.false_claims for each in outcomes)
    print(f"\nIn all, {false} of {claims:,} claims are false ({false / max(claims, 1):.2%}).")


if __name__ == "__main__":
    main()
