"""Timing, memory and tables for the benchmarks."""

import threading
import time

import psutil


def timed(work, repeats=1):
    """The result, and the least time in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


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
