"""Known hard cases of analysis. Every true value is a closed form, a quadrature or a sample of the function.

The numbered problems are from TNO's reliability challenge of 2019.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from judge_analyses import FALSE_MOMENT, PROMISED_RATE
from scipy import integrate, special, stats

import pceq
from pceq import KPC, Goal, Parameter, Study


@dataclass(frozen=True)
class Case:
    study: Study
    #: The true "mean", "std" or "ppm" of its one KPC.
    truth: dict
    options: dict = field(default_factory=dict)
    most_runs: float = math.inf
    #: Whether a result that claims nothing is right too.
    may_decline: bool = False
    #: Gives what else is wrong with a result, or None.
    further_fault: Callable = lambda result: None

    def errors(self, result):
        """The error of each figure that was given, as a fraction of itself; but of σ for a mean."""
        (kpc,) = result.kpcs.values()
        errors = {}
        for key, value in self.truth.items():
            if getattr(kpc, key) is not None:
                errors[key] = (getattr(kpc, key) - value) / self.truth["std" if key == "mean" else key]
        return errors

    def faults(self, result):
        """What is wrong with a result. It is right if nothing is."""
        faults = []
        if result.converged or not self.may_decline:
            for key, error in self.errors(result).items():
                if not abs(error) <= (PROMISED_RATE if key == "ppm" else FALSE_MOMENT):
                    faults.append(f"wrong {key}")
        if not result.converged and not self.may_decline:
            faults.append("not converged")
        if result.model_runs > self.most_runs:
            faults.append(f"over {self.most_runs} runs")
        if fault := self.further_fault(result):
            faults.append(fault)
        return faults


def no_polynomial(result):
    return "no expansion" if result.expansion is None else None


def false_noise(result):
    return "warns of noise" if any("noisy" in str(warning) for warning in result.warnings) else None


def false_goal(result):
    return "said to meet the goal" if result.meets_goal else None


def uniforms(names, low, high):
    return [Parameter(name, distribution=stats.uniform(low, high - low)) for name in names]


def moments(mean, mean_square):
    return {"mean": mean, "std": math.sqrt(mean_square - mean**2)}


def normals(names):
    return [Parameter(name, 0, sigma=1) for name in names]


def piston(mass, area, volume, spring, pressure, ambient, gas):
    force = pressure * area + 19.62 * mass - spring * volume / area
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * pressure * volume * ambient / gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * pressure * volume * ambient / (gas * swept**2)))


def corner(**x):
    """The discontinuous function of Genz (1984)."""
    return math.exp(5 * sum(x.values())) if max(x.values()) <= 0.5 else 0.0


def bell(**x):
    """The Gaussian function of Genz (1984)."""
    return math.exp(-25 * sum((value - 0.5) ** 2 for value in x.values()))


def bell_moment(power):
    sharpness = 5 * math.sqrt(power)
    return (math.sqrt(math.pi) * math.erf(sharpness / 2) / sharpness) ** 5


def ishigami(a, b, c):
    """The function of Ishigami and Homma (1990), with the usual coefficients 7 and 0.1."""
    return math.sin(a) * (1 + 0.1 * c**4) + 7 * math.sin(b) ** 2


def smooth_product_std():
    """For a normal z of mean 0, the mean of cos 2z is exp(−2σ²)."""
    variance = (2 / 3) ** 2
    return math.sqrt((1 - math.exp(-4 * variance)) * (1 + math.exp(-2 * variance))) / 2


def tno_55(a, b):
    s = abs(a - b)
    return min(0.2 + 0.6 * s**4 - s / math.sqrt(2), 5 / math.sqrt(2) - 2.2 - s)


def tno_55_ppm():
    """s is triangular on [0, 2]. It fails between the real roots of the quartic, and past the line's."""
    roots = np.roots([0.6, 0, 0, -1 / math.sqrt(2), 0.2])
    first, second = np.sort(roots[np.isreal(roots)].real)
    beyond = stats.triang(0, scale=2).sf
    return 1e6 * (beyond(first) - beyond(second) + beyond(5 / math.sqrt(2) - 2.2))


def tno_77(a, b, c):
    return a - b - c if c <= 5 else c - b


def tno_77_ppm():
    density = stats.norm(4, 1).pdf
    below = integrate.quad(
        lambda c: density(c) * special.ndtr((c - 10) / math.hypot(0.5, 1)), -4, 5, epsabs=0
    )
    above = integrate.quad(lambda c: density(c) * special.ndtr(-c), 5, 12, epsabs=0)
    return 1e6 * (below[0] + above[0])


def tno_63(x0, **others):
    return 0.1 * sum(value**2 for value in others.values()) - 4.5 - x0


def tno_63_ppm():
    return 1e6 * stats.chi2(99).expect(lambda squares: special.ndtr(4.5 - 0.1 * squares), lb=0, ub=250)


def skewed_part_ppm():
    """The gap is 0.6 less an exponential runout of mean 0.1 and a normal, so their sum must not pass 0.45."""
    sigma = math.hypot(0.05, 0.05) / 3
    return 1e6 * stats.exponnorm(0.1 / sigma, scale=sigma).sf(0.45)


#: The variance of the logarithm of a lognormal with mean 5 and σ 2.
LOG_VARIANCE = math.log1p(0.4**2)
DECIBELS_A_NEPER = 20 / math.log(10)
SKEWED_PART = replace(
    pceq.load(Path(__file__).with_name("skewed_part.csv"), lsl=0.15), goal=Goal(min_yield=0.999)
)
PISTON = {
    "mass": (30, 60),
    "area": (0.005, 0.02),
    "volume": (0.002, 0.01),
    "spring": (1000, 5000),
    "pressure": (9e4, 1.1e5),
    "ambient": (290, 296),
    "gas": (340, 360),
}
ANALYSES = {
    "second branch": Case(
        Study(lambda a, b, c: min(3 * 3**0.5 - a - b - c, 3 - c), normals("abc"), [KPC("y", lsl=0)]),
        {"ppm": 2576, "std": 1.019},
    ),
    "four branches": Case(
        Study(
            lambda a, b: min(3 + 0.1 * (a - b) ** 2 - abs(a + b) / 2**0.5, 7 / 2**0.5 - abs(a - b)),
            normals("ab"),
            [KPC("y", lsl=0)],
        ),
        {"ppm": 2223},
    ),
    "ripple": Case(
        Study(lambda x: 5 + x + np.cos(x), [Parameter("x", 0, sigma=4)], [KPC("y")]),
        {"std": 16.5**0.5},
    ),
    "piston": Case(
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
    "true position": Case(
        Study(
            lambda x, y: 2 * np.hypot(x, y), [Parameter(n, 0, tol=0.1) for n in "xy"], [KPC("y", usl=0.25)]
        ),
        {"ppm": 884},
    ),
    "corner": Case(
        Study(corner, uniforms("abcde", 0, 1), [KPC("y")]),
        moments((math.expm1(2.5) / 5) ** 5, (math.expm1(5) / 10) ** 5),
        may_decline=True,
    ),
    "decibels": Case(
        Study(
            lambda x: 20 * math.log10(x), [Parameter("x", 5, sigma=2, distribution="lognormal")], [KPC("y")]
        ),
        {
            "mean": DECIBELS_A_NEPER * (math.log(5) - LOG_VARIANCE / 2),
            "std": DECIBELS_A_NEPER * math.sqrt(LOG_VARIANCE),
        },
        most_runs=60,
    ),
    "bell": Case(
        Study(bell, uniforms("abcde", 0, 1), [KPC("y")]),
        moments(bell_moment(1), bell_moment(2)),
        most_runs=120,
    ),
    "Ishigami": Case(
        Study(ishigami, uniforms("abc", -math.pi, math.pi), [KPC("y")]),
        {"mean": 3.5, "std": math.sqrt(49 / 8 + math.pi**4 / 50 + math.pi**8 / 1800 + 1 / 2)},
        # A sparse polynomial needs about 100 runs, and half as many again are allowed for its checks.
        most_runs=150,
        further_fault=no_polynomial,
    ),
    "smooth product": Case(
        Study(
            lambda a, b, c: math.sin(a + b) * math.cos(c), [Parameter(n, 0, tol=2) for n in "abc"], [KPC("y")]
        ),
        {"mean": 0, "std": smooth_product_std()},
        further_fault=no_polynomial,
    ),
    "TNO 55": Case(
        Study(tno_55, uniforms("ab", -1, 1), [KPC("y", lsl=0)]),
        {"ppm": tno_55_ppm()},
        further_fault=false_noise,
    ),
    "TNO 77": Case(
        Study(
            tno_77,
            [Parameter("a", 10, sigma=0.5), Parameter("b", 0, sigma=1), Parameter("c", 4, sigma=1)],
            [KPC("y", lsl=0)],
        ),
        {"ppm": tno_77_ppm()},
    ),
    "TNO 63": Case(
        Study(tno_63, normals(f"x{k}" for k in range(100)), [KPC("y", lsl=0)]), {"ppm": tno_63_ppm()}
    ),
    "skewed part, RSS": Case(
        SKEWED_PART,
        {"ppm": skewed_part_ppm()},
        {"method": pceq.RSS()},
        may_decline=True,
        further_fault=false_goal,
    ),
    "skewed part, worst case": Case(
        SKEWED_PART,
        {"ppm": skewed_part_ppm()},
        {"method": pceq.WorstCase()},
        may_decline=True,
        further_fault=false_goal,
    ),
}
