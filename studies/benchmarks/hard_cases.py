"""Known hard cases of analysis and allocation, each run as a costly black box with any kink inside it.

    python studies/benchmarks/hard_cases.py [number of seeds] [names of cases]

The least costs come from closed forms or from millions of samples, without pceq. Each design's true rejects
are counted here on the exact function, by importance sampling.
"""

import sys
import zlib
from dataclasses import dataclass

import numpy as np
from measure import row, table
from scipy import special, stats

import pceq
from pceq import KPC, Goal, Objective, Parameter, Study


def priced(name, nominal, price, low, high, **keys):
    return Parameter(name, nominal, tol_range=(low, high), cost=pceq.costs.ReciprocalPower(price), **keys)


def normals(names):
    return [Parameter(name, 0, sigma=1) for name in names]


def piston(mass, area, volume, spring, pressure, ambient, gas):
    force = pressure * area + 19.62 * mass - spring * volume / area
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * pressure * volume * ambient / gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * pressure * volume * ambient / (gas * swept**2)))


PISTON = {
    "mass": (30, 60),
    "area": (0.005, 0.02),
    "volume": (0.002, 0.01),
    "spring": (1000, 5000),
    "pressure": (9e4, 1.1e5),
    "ambient": (290, 296),
    "gas": (340, 360),
}
#: A study, and its true ppm or σ.
ANALYSES = {
    "second branch": (
        Study(lambda a, b, c: min(3 * 3**0.5 - a - b - c, 3 - c), normals("abc"), [KPC("y", lsl=0)]),
        {"ppm": 2576, "std": 1.019},
    ),
    "four branches": (
        Study(
            lambda a, b: min(3 + 0.1 * (a - b) ** 2 - abs(a + b) / 2**0.5, 7 / 2**0.5 - abs(a - b)),
            normals("ab"),
            [KPC("y", lsl=0)],
        ),
        {"ppm": 2223},
    ),
    "ripple": (
        Study(lambda x: 5 + x + np.cos(x), [Parameter("x", 0, sigma=4)], [KPC("y")]),
        {"std": 16.5**0.5},
    ),
    "piston": (
        Study(
            piston,
            [Parameter(n, distribution=stats.uniform(a, b - a)) for n, (a, b) in PISTON.items()],
            [KPC("y")],
        ),
        {
            "std": piston(
                *(
                    stats.qmc.scale(
                        stats.qmc.Sobol(7, rng=0).random(2**16), *zip(*PISTON.values(), strict=True)
                    ).T
                )
            ).std()
        },
    ),
    "true position": (
        Study(
            lambda x, y: 2 * np.hypot(x, y), [Parameter(n, 0, tol=0.1) for n in "xy"], [KPC("y", usl=0.25)]
        ),
        {"ppm": 884},
    ),
}


def contact(a, b, c, k):
    return k * (a - b - c + 4 * np.maximum(a - b - c - 2.06, 0))


def second_stop(a, b, c, d):
    return np.minimum(a - b, a - b + 2 * (20.12 - c - d))


def deflection(length, width, height, modulus):
    return 800 * length**3 / (modulus * width * height**3)


def noisy_deflection(**x):
    return deflection(**x) * (
        1 + 0.003 * np.random.default_rng(zlib.crc32(repr(x).encode())).standard_normal()
    )


def stepped_pin(b1, p1, b2, p2, u, v, length):
    c1, c2, e = (b1 - p1) / 2, (b2 - p2) / 2, u - v
    tilt = np.minimum(
        np.minimum(2 * c1 / (length - 0.5), 2 * c2 / (length - 0.3)), (c1 + c2 + e) / (length + 1)
    )
    return {"fit": c1 + c2 - np.abs(e), "tilt": tilt}


def youn_choi(x, y):
    p, q = 0.9063 * x + 0.4226 * y - 6, 0.4226 * x - 0.9063 * y
    return {
        "g1": x**2 * y / 20 - 1,
        "g2": (x + y - 5) ** 2 / 30 + (x - y - 12) ** 2 / 120 - 1,
        "g3": 80 / (x**2 + 8 * y + 5) - 1,
        "steep": 1 - p**2 - p**3 + 0.6 * p**4 - q,
        "sum": x + y,
        "bowl": -((x + y - 10) ** 2) / 30 - (x - y + 10) ** 2 / 120,
    }


def cantilever(w, t, r, e, x, y):
    bending = 4e6 * np.hypot(y / t**2, x / w**2) / (2.2535 * e * w * t)
    return {
        "stress": 1 - (600 * y / (w * t**2) + 600 * x / (w**2 * t)) / r,
        "tip": 1 - bending,
        "area": w * t,
    }


@dataclass(frozen=True)
class Case:
    study: Study
    least: float
    #: The function without its noise, and the runs of a plain finite-difference SORA.
    exact: object = None
    sora: int | None = None

    def total(self, design):
        """The true cost and reject rate of a design."""
        study, inputs = self.study, design.study.parameters
        scores = special.ndtri(stats.qmc.Sobol(len(inputs), rng=1).random_base2(19) + 2.0**-31)
        weights = np.exp((1 - 1.5**2) * (scores**2).sum(axis=1) / 2) * 1.5 ** len(inputs) / len(scores)
        x = {p.name: p.law.mean + 1.5 * p.law.std * z for p, z in zip(inputs, scores.T, strict=True)}
        outputs = (self.exact or study.model)(**x)
        outputs = outputs if isinstance(outputs, dict) else {study.kpcs[0].name: outputs}
        outside = {k: (outputs[k.name] < k.limits[0]) | (outputs[k.name] > k.limits[1]) for k in study.kpcs}
        total = design.cost + sum((k.reject_cost or 0) * (weights @ outside[k]) for k in study.kpcs)
        if study.objectives and study.objectives[0].expression:  # the cost of scrap, written as a step
            total += 100 * weights @ (np.abs(outputs["gap"]) > 0.15)
        elif study.objectives:  # the published optima are of the objective at the means
            total += (self.exact or study.model)(**{p.name: p.law.mean for p in inputs})[
                study.objectives[0].name
            ]
        return total, weights @ np.any(list(outside.values()), axis=0)


def plane(sigma, limits, objective, rejects):
    parameters = [Parameter(name, 5, sigma=sigma, nominal_range=(0, 10)) for name in "xy"]
    kpcs = [KPC(name, lsl=0) for name in limits]
    return Study(youn_choi, parameters, kpcs, Goal(min_yield=1 - rejects), objectives=[Objective(objective)])


NOMINAL_DEFLECTION = deflection(100, 20, 5, 210_000)
SCRAP = [priced("a", 10, 0.5, 0.01, 0.5), priced("b", 10, 0.2, 0.01, 0.5)]
PIN = {
    "b1": (6.1, 0.05),
    "p1": (6, 0.03),
    "b2": (12.1, 0.08),
    "p2": (12, 0.05),
    "u": (0, 0.06),
    "v": (0, 0.04),
    "length": (10, 0.05),
}
LOADS = {"r": (40_000, 2000), "e": (2.9e7, 1.45e6), "x": (500, 100), "y": (1000, 100)}
ALLOCATIONS = {
    "contact": Case(
        Study(
            contact,
            [
                priced("a", 30, 1, 0.01, 0.3),
                priced("b", 18, 0.5, 0.01, 0.3),
                priced("c", 10, 0.3, 0.01, 0.3),
                priced("k", 10, 2, 0.05, 1),
            ],
            [KPC("force", lsl=18, usl=23)],
            Goal(min_yield=0.999),
        ),
        32.98,
    ),
    "second stop": Case(
        Study(
            second_stop,
            [
                priced("a", 30, 1, 0.01, 0.3),
                priced("b", 29.8, 1, 0.01, 0.3),
                priced("c", 10, 0.3, 0.01, 0.12),
                priced("d", 10, 0.3, 0.01, 0.12),
            ],
            [KPC("gap", lsl=0.1, usl=0.3)],
            Goal(min_yield=0.9999),
        ),
        44.35,
    ),
    "noise": Case(
        Study(
            noisy_deflection,
            [
                priced("length", 100, 1, 0.1, 2),
                priced("width", 20, 1, 0.05, 1),
                priced("height", 5, 0.5, 0.01, 0.3),
                Parameter("modulus", 210_000, sigma=2000),
            ],
            [KPC("tip", lsl=0.92 * NOMINAL_DEFLECTION, usl=1.08 * NOMINAL_DEFLECTION)],
            Goal(min_yield=0.999),
        ),
        8.453,  # without the noise; with it, 8.532
        deflection,
    ),
    "stepped pin": Case(
        Study(
            stepped_pin,
            [priced(name, nominal, price, 0.005, 0.5) for name, (nominal, price) in PIN.items()],
            [KPC("fit", lsl=0), KPC("tilt", usl=0.0125)],
            Goal(min_yield=0.999),
        ),
        9.11,
    ),
    "scrap": Case(Study(lambda a, b: a - b, SCRAP, [KPC("gap", lsl=-0.15, usl=0.15, reject_cost=100)]), 6.44),
    "scrap as a step": Case(
        Study(
            lambda a, b: {"gap": a - b},
            SCRAP,
            [KPC("gap", lsl=-0.15, usl=0.15)],
            objectives=[Objective("scrap", expression="100 * (abs(gap) > 0.15)")],
        ),
        6.44,
    ),
    "drift": Case(
        Study(
            lambda housing, shaft: housing - shaft,
            [
                priced("housing", 50.2, 0.3, 0.01, 0.5, cp=2, shift_sigma=-1.5),
                priced("shaft", 50, 0.3, 0.01, 0.5, cp=2, shift_sigma=1.5),
            ],
            [KPC("gap", lsl=0)],
            Goal(min_cpk=1.33),
        ),
        0.6 / (1.2 / (3 + 3 * 1.33 * 2**0.5)),  # (0.2 − 3σ) / (3√2 σ) = 1.33, with t = 6σ
    ),
    "Youn and Choi": Case(plane(0.3, ["g1", "g2", "g3"], "sum", 0.00263), 6.726, sora=154),
    "Youn and Choi, σ 0.6": Case(plane(0.6, ["g1", "g2", "g3"], "sum", 0.04313), 7.268, sora=248),
    "steep variant": Case(plane(0.3, ["g1", "g3", "steep"], "bowl", 0.00223), -1.7255, sora=706),
    "cantilever": Case(
        Study(
            cantilever,
            [
                *(Parameter(n, 2.5, tol=0, nominal_range=(1, 4)) for n in "wt"),
                *(Parameter(n, m, sigma=s) for n, (m, s) in LOADS.items()),
            ],
            [KPC("stress", lsl=0), KPC("tip", lsl=0)],
            Goal(min_yield=1 - 0.00254),
            objectives=[Objective("area")],
        ),
        9.520,
        sora=151,
    ),
}


def spanned(values, form):
    return " to ".join(dict.fromkeys(format(value, form) for value in (min(values), max(values))))


def main(seeds=10, *names):
    table("analysis", "runs", "converged", "figure", "off by")
    for name, (study, truth) in ANALYSES.items():
        if name in (names or [name]):
            results = [pceq.analyze(study, seed=seed) for seed in range(int(seeds))]
            runs, converged = spanned([r.model_runs for r in results], "d"), sum(r.converged for r in results)
            for key, value in truth.items():
                errors = [getattr(result.kpcs["y"], key) / value - 1 for result in results]
                row(name, runs, f"{converged} of {seeds}", key, spanned(errors, "+.1%"))
    table("allocation", "runs", "SORA's", "confirmed", "over the least cost", "rejects over those allowed")
    for name, case in ALLOCATIONS.items():
        if name in (names or [name]):
            designs = [pceq.allocate(case.study, seed=seed) for seed in range(int(seeds))]
            totals, rates = np.transpose([case.total(design) for design in designs])
            allowed = case.study.goal and case.study.goal.min_yield
            row(
                name,
                spanned([design.model_runs for design in designs], "d"),
                case.sora or "",
                f"{sum(d.converged if d.meets_goal is None else d.meets_goal for d in designs)} of {seeds}",
                spanned((totals - case.least) / abs(case.least), "+.1%"),
                spanned(rates / (1 - allowed), ".2f") if allowed else "",
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
