"""Known hard cases of allocation, and a hard front.

The least costs come from closed forms, from millions of samples or from the textbook search, without pceq.
Each design's true rejects are counted here on the exact function, by importance sampling.
"""

import zlib
from dataclasses import dataclass

import numpy as np
from classic_designs import PinInHole, TensionSpring, TextbookProblem, WeldedBeam
from judge_designs import AS_GOOD, FALSE_REJECTS, values
from scipy import special, stats

import pceq
from pceq import KPC, Goal, Objective, Parameter, Study


def priced(name, nominal, price, low, high, **keys):
    return Parameter(name, nominal, tol_range=(low, high), cost=pceq.costs.ReciprocalPower(price), **keys)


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
    #: How much dearer than the least a right design may be. It pays for the margin that confirms it.
    allowed_excess: float = 0.01
    most_runs: float = np.inf

    def faults(self, design, total, rate):
        """What is wrong with a design of this true total and reject rate. It is right if nothing is."""
        faults = []
        if not (design.converged if design.meets_goal is None else design.meets_goal):
            faults.append("not confirmed")
        if not self.excess(total) <= self.allowed_excess:
            faults.append("too costly")
        if self.rejects and rate > FALSE_REJECTS * self.rejects:
            faults.append("too many rejects")
        if design.model_runs > self.most_runs:
            faults.append(f"over {self.most_runs} runs")
        return faults

    def excess(self, total):
        return (total - self.least) / abs(self.least)

    @property
    def rejects(self):
        """The reject rate that the goal allows, if it states one."""
        goal = self.study.goal
        return 1 - goal.min_yield if goal and goal.min_yield else None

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


@dataclass(frozen=True, kw_only=True)
class TextbookCase(Case):
    problem: TextbookProblem
    allowed_excess: float = AS_GOOD
    most_runs: float = 150

    def total(self, design):
        return self.problem.total(*values(design)), self.problem.rate(*values(design))


def textbook(problem, least):
    return TextbookCase(problem.study(), least, problem=problem)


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
        allowed_excess=0.03,  # the noise is also in the interval that must clear the goal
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
    "welded beam": textbook(WeldedBeam(), 2.5764),
    "welded beam from 0": textbook(WeldedBeam(from_zero=True), 2.5764),
    "tension spring": textbook(TensionSpring(), 0.016854),
}
FRONTS = {"pin in a hole": PinInHole()}
