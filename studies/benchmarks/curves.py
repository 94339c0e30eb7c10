"""A curve of 1,000 points beside one of its points alone: runs, time, and rejects against Monte Carlo."""

import runpy
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import row, table

import pceq

SWITCH = Path(__file__).parent.parent / "rotary_switch"
AXIS = np.linspace(0, 1, 1000)
TRIED = np.linspace(0, 999, 12).round().astype(int)  # the points among which the hardest is sought
PARTS = [
    pceq.Parameter("a", 10, tol=0.9),
    pceq.Parameter("b", 0.5, tol=0.06),
    pceq.Parameter("c", 2, tol=0.3),
]


def spring(a, b, c):
    x = AXIS.reshape(-1, *[1] * np.ndim(a))
    return {"y": (a * x / (1 + b * x) + c * x**2).T}


def moving_peak(a, b, c):
    x = AXIS.reshape(-1, *[1] * np.ndim(a))
    return {"y": (a * np.exp(-((2 * c * (x - b)) ** 2))).T}


def switch():
    curve = runpy.run_path(str(SWITCH / "model.py"))["torque_curve"]
    curve.__globals__["TURN"] = 11 * AXIS
    return (lambda **point: {"y": curve(**point)["torque"]}), pceq.load(SWITCH / "curve.toml").parameters


def analysed(study):
    """With the least processor time of three, up to the yield and its interval."""
    times = []
    for _ in range(3):
        start = time.process_time()
        analysis = pceq.analyze(study)
        _ = analysis.joint_yield_interval
        times.append(time.process_time() - start)
    return analysis, min(times)


def compare(title, function, parameters, share, margin):
    """The corridor is ± `share` of the nominal curve, plus `margin`."""
    nominal = function(**{p.name: p.nominal for p in parameters})["y"]
    low, high = (nominal + sign * (share * np.abs(nominal) + margin) for sign in (-1, 1))
    study = pceq.Study(function, parameters, [pceq.Curve("y", axis=AXIS, lsl=low, usl=high)])
    curve, seconds = analysed(study)
    points = [
        analysed(replace(study, kpcs=[pceq.KPC("y", lsl=low[k], usl=high[k])], model=_point(function, k)))
        for k in TRIED
    ]
    hardest, alone = max(points, key=lambda found: found[0].model_runs)
    rng, outside = np.random.default_rng(0), []
    for _ in range(1000):
        y = function(**{p.name: rng.normal(p.law.mean, p.law.std, 1000) for p in parameters})["y"]
        outside.append(1e6 * ((y < low) | (y > high)).any(axis=1).mean())
    result = curve.curves["y"]
    row(
        *(title, curve.converged, curve.model_runs, hardest.model_runs, seconds, seconds / alone),
        "{:,.0f} ({:,.0f} to {:,.0f})".format(result.corridor_ppm, *result.corridor_ppm_interval),
        f"{np.mean(outside):,.0f} ± {1.96 * np.std(outside) / np.sqrt(len(outside)):,.0f}",
    )


def _point(function, k):
    return lambda **point: function(**point)["y"][k]


if __name__ == "__main__":
    header = ("runs (goal: at most 1.5 times)", "hardest point's", "seconds", "times that point's (goal: 10)")
    table("curve", "converged", *header, "ppm", "Monte Carlo, 10⁶ runs")
    compare("the switch's torque", *switch(), 0.25, 0)
    compare("a progressive spring", spring, PARTS, 0.08, 0.05)
    compare("a peak that moves", moving_peak, PARTS, 0, 2.5)
