"""Timing, memory and tables for the benchmarks."""

import threading
import time
from dataclasses import replace

import psutil


def timed(work, repeats=1):
    """The result, and the least time in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


class TimedModel:
    """A model of one point a call, which adds up the time that it takes."""

    def __init__(self, model):
        self.model = model
        self.seconds = 0.0

    def __call__(self, **point):
        start = time.perf_counter()
        try:
            return self.model(**point)
        finally:
            self.seconds += time.perf_counter() - start


def with_own_time(verb, study, **options):
    """The result of a verb, and its wall time less the model's."""
    model = TimedModel(study.model)
    study = replace(study, model=model)
    result, seconds = timed(lambda: verb(study, **options))
    return result, seconds - model.seconds


def bare_nsga2_seconds(seed=0):
    """The unit in which a search's own time is stated: NSGA-II on ZDT1, 100 designs × 200 generations."""
    # These take a second to import, which most benchmarks need not pay.
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    problem = get_problem("zdt1", n_var=8)
    return timed(lambda: minimize(problem, NSGA2(pop_size=100), ("n_gen", 200), seed=seed))[1]


def with_peak_memory(work):
    """The result, and the most memory that this whole process held meanwhile, in MB."""
    process, done, peak = psutil.Process(), threading.Event(), [0]

    def watch():
        while not done.wait(0.002):
            peak[0] = max(peak[0], process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        return work(), max(peak[0], process.memory_info().rss) / 1e6
    finally:
        done.set()
        watcher.join()


def table(*header):
    print()
    row(*header)
    row(*["---"] * len(header))


def row(*cells):
    shown = (
        f"{c:,.0f}"
        if isinstance(c, int | float) and abs(c) >= 1000
        else f"{c:.3g}"
        if isinstance(c, float)
        else str(c)
        for c in cells
    )
    print("| " + " | ".join(shown) + " |", flush=True)


def spanned(values, form):
    """The least and greatest of some values, as "a to b"."""
    if len(values) == 0:
        return ""
    return " to ".join(dict.fromkeys(format(value, form) for value in (min(values), max(values))))
