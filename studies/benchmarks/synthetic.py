"""Seeded synthetic models of eight kinds, with their true figures from sampling the exact function.

Nothing here uses pceq to find a true value.
"""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

import pceq

KINDS = ("smooth", "curved", "contact", "second branch", "min, abs, hypot", "step", "noisy", "rounded")
NOMINAL = 10.0


def standardised(shapes, scores):
    """Normal scores as variables of mean 0 and σ 1: normal, bounded or skewed."""
    u = scores.copy()
    u[..., shapes == "uniform"] = np.sqrt(3) * special.erf(scores[..., shapes == "uniform"] / np.sqrt(2))
    skewed = np.exp(0.25 * scores[..., shapes == "lognormal"] - 0.25**2 / 2)
    u[..., shapes == "lognormal"] = (skewed - 1) / np.sqrt(np.expm1(0.25**2))
    return u


def sobol_scores(dimensions, power, seed):
    return special.ndtri(stats.qmc.Sobol(dimensions, rng=seed).random_base2(power) + 2.0**-31)


@dataclass(frozen=True)
class Truth:
    mean: float
    std: float
    lsl: float | None
    usl: float | None
    rate: float
    #: The standard error of `rate`.
    rate_error: float
    sobol_total: list[float]
    #: How far the mean and σ may be out, as a fraction of σ.
    moment_error: float = 2e-4


class Synthetic:
    """The model of one seed. Its kind goes round `KINDS`, and seven in ten have at most 8 parameters."""

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 2027])
        self.seed, self.kind = seed, KINDS[seed % len(KINDS)]
        self.size = size = int(rng.integers(2, 9) if rng.random() < 0.7 else rng.integers(9, 31))
        mixed = rng.random() < 0.5
        self.shapes = rng.choice(
            ["normal", "uniform", "lognormal"], size, p=[0.4, 0.3, 0.3] if mixed else [1, 0, 0]
        )
        self.sigma = NOMINAL * 10 ** rng.uniform(-3, -2, size)
        # A few parameters matter most, and each further direction leaves about half of them out.
        directions = rng.normal(size=(4, size)) * rng.uniform(0.15, 1, (4, size)) ** 1.5
        directions[1:] *= (rng.random((3, size)) < 0.6) | (
            np.abs(directions[1:]) >= np.sort(np.abs(directions[1:]))[:, -2:-1]
        )
        if self.kind == "contact":
            directions[1] += rng.choice([0, 1, 3]) * directions[0]
        self.directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self.bend, self.form = 10 ** rng.uniform(-2.3, -1.3), int(rng.integers(3))
        self.squares = rng.normal(size=size) * self.directions[0]
        self.strength = rng.choice([-1, 1]) * rng.uniform(0.7, 3)
        share = (
            10 ** rng.uniform(np.log10(0.005), -1) if self.kind == "second branch" else rng.uniform(0.08, 0.6)
        )
        pilot = standardised(self.shapes, rng.standard_normal((20_000, size)))
        self.edge, self.offsets = np.quantile(pilot @ self.directions[1], 1 - share), rng.uniform(0, 1.5, 4)
        self.branches, self.grain = int(rng.integers(2, 5)), 10 ** rng.uniform(-2, -1)
        self.wanted_rate, self.sides = 10 ** rng.uniform(-5, np.log10(0.05)), int(rng.integers(3))

    def exact(self, u):
        """The response at (n, d) standardised variables, without noise or rounding."""
        a, b, c, e = self.directions @ u.T
        smooth = np.expm1(self.bend * a) / self.bend + self.bend * (u**2 @ self.squares / 2 + b * c / 2)
        beyond = np.maximum(b - self.edge, 0)
        if self.kind == "curved":
            return [
                np.exp(0.3 * a) / 0.3 + 0.15 * b**2 + 0.2 * a * c,
                a + 0.6 * np.sin(1.2 * b) + 0.1 * c**2,
                (4 + 0.3 * a) ** 3 / (9 * np.hypot(1.5, 1 + 0.3 * b)),
            ][self.form]
        if self.kind == "contact":
            return smooth + abs(self.strength) * beyond * (1 + self.bend * c)
        if self.kind == "second branch":
            return smooth + self.strength * beyond
        if self.kind == "step":
            return smooth + 0.6 * self.strength * (b > self.edge)
        if self.kind == "min, abs, hypot":
            gaps = np.array([smooth, b, c, e])[: self.branches] + self.offsets[: self.branches, None]
            return [
                gaps.min(axis=0),
                np.abs(smooth - self.offsets[0]) + 0.3 * b,
                np.hypot(smooth - self.offsets[0], b),
            ][self.form]
        return smooth

    def __call__(self, **point):
        """One run, as a solver would make it."""
        x = np.array(list(point.values()))
        y = 50 + float(self.exact(((x - NOMINAL) / self.sigma)[None])[0])
        if self.kind == "noisy":
            return y + self.grain * np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal()
        return 2 * self.grain * round(y / (2 * self.grain)) if self.kind == "rounded" else y

    def at(self, scores):
        return 50 + self.exact(standardised(self.shapes, scores))

    @cached_property
    def truth(self):
        plain = sobol_scores(self.size, 18, self.seed)
        y = self.at(plain)
        # Importance sampling: from densities that are wider in the directions that matter most.
        span = np.linalg.qr(self.directions.T)[0] if self.size > 8 else np.eye(self.size)
        values, weights, widths = [], [], np.array([1.3, 1.7, 2.1, 2.1, 2.6, 2.6] * 2)
        for part, width in enumerate(widths):
            scores = sobol_scores(self.size, 17, [self.seed, part])
            inside = scores @ span
            values.append(self.at(scores + (width - 1) * inside @ span.T))
            radius = width**2 * (inside**2).sum(axis=1)
            ratios = np.exp(np.outer(radius, 1 - widths[:6] ** -2) / 2 - span.shape[1] * np.log(widths[:6]))
            weights.append(1 / ratios.mean(axis=1) / (len(widths) * len(scores)))
        values, weights = np.concatenate(values), np.concatenate(weights)
        order, tail = np.argsort(values), self.wanted_rate / (2 if self.sides == 2 else 1)
        lsl, usl = (
            values[rows[np.searchsorted(np.cumsum(weights[rows]), tail)]] for rows in (order, order[::-1])
        )
        if self.kind == "min, abs, hypot" and self.form == 2:
            lsl, usl = None, float(usl)  # a radius has no lower limit
        else:
            lsl, usl = None if self.sides == 0 else float(lsl), None if self.sides == 1 else float(usl)
        failing = weights[(values < (lsl or -np.inf)) | (values > (usl or np.inf))]
        first, second = plain[: 2**13], np.random.default_rng(self.seed).standard_normal((2**13, self.size))
        swapped = (self.at(np.where(np.arange(self.size) == k, second, first)) for k in range(self.size))
        total = [float(np.mean((other - y[: 2**13]) ** 2) / (2 * y.var())) for other in swapped]
        return Truth(y.mean(), y.std(), lsl, usl, failing.sum(), np.linalg.norm(failing), total)

    def study(self):
        parameters = [
            pceq.Parameter(
                f"x{k}",
                NOMINAL,
                sigma=sigma,
                distribution=str(shape),
                shape=0.25 if shape == "lognormal" else None,
            )
            for k, (sigma, shape) in enumerate(zip(self.sigma, self.shapes, strict=True))
        ]
        return pceq.Study(self, parameters, [pceq.KPC("y", lsl=self.truth.lsl, usl=self.truth.usl)])
