"""Seeded synthetic models that are far from a low polynomial: of wide lognormals, peaked, or mostly flat.

Their true figures come from sampling the exact function. Nothing here uses pceq to find a true value.
"""

from functools import cached_property

import numpy as np
from scipy import special
from synthetic import Truth, sobol_scores

import pceq

FORMS = {
    "lognormal inputs": ("decibels", "product of powers", "sum of roots and logs", "log of a sum", "hypot"),
    "peak": ("bell", "product peak"),
    "mostly flat": ("overshoot", "saturation", "radial overshoot", "corner"),
}
KINDS = tuple(FORMS)
#: The true figures are the means over this many independent samples, whose scatter gives their errors.
REPLICATES = 8
#: Half of each sample is this many times as wide as the inputs, to reach the tails.
WIDE = 2.0
#: The greatest σ of a product's logarithm. Its kurtosis is then 31, and a wider one's σ is hard to sample.
WIDEST_PRODUCT = 0.8


class SyntheticShape:
    """The model of one seed. Its kind goes round `KINDS`, and its form round those of its kind.

    The peaks and the corner are of the families of Genz (1984).
    """

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 2031])
        self.seed = seed
        self.kind = KINDS[seed % len(KINDS)]
        forms = FORMS[self.kind]
        self.form = forms[seed // len(KINDS) % len(forms)]
        self.size = int(rng.integers(2, 6 if self.kind == "peak" else 7))
        self.weights = rng.uniform(0.3, 1, self.size)
        #: Whether the limit is an upper one.
        self.upper = True
        if self.kind == "lognormal inputs":
            self._draw_lognormal(rng)
        elif self.kind == "peak":
            self._draw_peak(rng)
        else:
            self._draw_flat(rng)

    def _draw_lognormal(self, rng):
        self.distribution = "lognormal"
        self.means = 10 ** rng.uniform(-0.5, 2, self.size)
        variation = rng.uniform(0.1, 0.6, self.size)
        # At least one input is wide.
        variation[0] = rng.uniform(0.35, 0.6)
        self.sigmas = variation * self.means
        self.log_sigmas = np.sqrt(np.log1p(variation**2))
        self.powers = rng.choice([-2, -1, -0.5, 1 / 3, 0.5, 1, 1.5, 2], self.size)
        if self.form == "product of powers":
            self.powers *= min(1, WIDEST_PRODUCT / np.linalg.norm(self.powers * self.log_sigmas))
        self.logged = rng.random(self.size) < 0.4
        self.upper = rng.random() < 0.6
        self.wanted_rate = 10 ** rng.uniform(-4, np.log10(0.05))

    def _draw_peak(self, rng):
        self.distribution = "uniform"
        self.centre = rng.uniform(0.3, 0.7, self.size)
        self.sharpness = rng.uniform(2, 5) * rng.uniform(0.6, 1.1, self.size)
        self.wanted_rate = 10 ** rng.uniform(-3, np.log10(0.05))

    def _draw_flat(self, rng):
        self.distribution = "uniform" if self.form == "corner" else "normal"
        self.means = np.full(self.size, 10.0)
        self.sigmas = 10 ** rng.uniform(-2, -1, self.size)
        self.direction = rng.choice([-1, 1], self.size) * self.weights / np.linalg.norm(self.weights)
        #: The part of all assemblies on which the output is not constant.
        self.share = 10 ** rng.uniform(np.log10(0.005), -1)
        self.power = rng.choice([1, 1.5, 2])
        self.upper = self.form != "saturation"
        self.wanted_rate = self.share * 10 ** rng.uniform(-1.5, -0.3)
        self.cornered = int(rng.integers(2, self.size + 1))
        if self.form != "corner":
            travels = self.travel(self.values(sobol_scores(self.size, 16, self.seed)))
            self.edge = np.quantile(travels, 1 - self.share)

    def values(self, scores):
        """Normal scores as values of the parameters."""
        if self.distribution == "uniform":
            return special.ndtr(scores)
        if self.distribution == "lognormal":
            return self.means * np.exp(self.log_sigmas * scores - self.log_sigmas**2 / 2)
        return self.means + self.sigmas * scores

    def travel(self, x):
        """What must pass `edge` before a mostly flat output moves."""
        u = (x - self.means) / self.sigmas
        if self.form == "radial overshoot":
            return np.hypot(u @ self.direction, 0.7 * u[..., 0] + 0.5)
        return u @ self.direction + 0.05 * u[..., 0] * u[..., 1]

    def exact(self, x):
        """The response at (..., d) values."""
        if self.kind == "lognormal inputs":
            return self._of_lognormals(x / self.means)
        if self.kind == "peak":
            squares = (self.sharpness * (x - self.centre)) ** 2
            return np.exp(-squares.sum(axis=-1)) if self.form == "bell" else 1 / (1 + squares).prod(axis=-1)
        if self.form == "corner":
            inside = (x[..., : self.cornered] <= self.share ** (1 / self.cornered)).all(axis=-1)
            return np.where(inside, np.exp(2 * x @ self.weights), 0)
        beyond = np.maximum(self.travel(x) - self.edge, 0)
        return 50 - 4 * np.tanh(beyond) if self.form == "saturation" else 3 * beyond**self.power

    def _of_lognormals(self, v):
        if self.form == "decibels":
            return 13 + 20 * np.log10(v) @ self.powers
        if self.form == "product of powers":
            return 7 * np.exp(np.log(v) @ self.powers)
        if self.form == "sum of roots and logs":
            return np.where(self.logged, np.log(v), 2 * np.sqrt(v)) @ self.weights
        if self.form == "log of a sum":
            return np.log(v @ self.weights)
        return np.sqrt(v**2 @ self.weights)

    def __call__(self, **point):
        """One run, as a solver would make it."""
        with np.errstate(all="ignore"):
            return float(self.exact(np.array([point[f"x{k}"] for k in range(self.size)])))

    def _density_ratio(self, scores):
        """The density of a sample, half plain and half wide, over the true density."""
        return (1 + np.exp((1 - WIDE**-2) * (scores**2).sum(axis=1) / 2) / WIDE**self.size) / 2

    def _sample(self, replicate):
        """Responses, and weights that add up to 1."""
        base = sobol_scores(self.size, 17, [self.seed, replicate])
        scores = np.vstack([base, WIDE * base])
        weights = 1 / self._density_ratio(scores)
        return self.exact(self.values(scores)), weights / weights.sum()

    def _total_variances(self):
        """Jansen's (1999) estimate. Either end of a pair could have been drawn, so both set its weight."""
        base, other = np.hsplit(sobol_scores(2 * self.size, 17, [self.seed, REPLICATES]), 2)
        scores = np.vstack([base, WIDE * base])
        other = np.vstack([other, other])
        y = self.exact(self.values(scores))
        ratio = self._density_ratio(scores)
        variances = []
        for k in range(self.size):
            swapped = np.where(np.arange(self.size) == k, other, scores)
            weights = 2 / (ratio + self._density_ratio(swapped))
            variances.append(np.mean(weights * (self.exact(self.values(swapped)) - y) ** 2) / 2)
        return np.array(variances)

    @cached_property
    def truth(self):
        samples = [self._sample(replicate) for replicate in range(REPLICATES)]
        sign = 1 if self.upper else -1
        y, weights = samples[0]
        worst_first = np.argsort(-sign * y)
        limit = float(y[worst_first[np.searchsorted(np.cumsum(weights[worst_first]), self.wanted_rate)]])
        figures = []
        for y, weights in samples:
            mean = weights @ y
            figures.append([mean, np.sqrt(weights @ (y - mean) ** 2), weights @ (sign * y > sign * limit)])
        mean, std, rate = np.mean(figures, axis=0)
        errors = np.std(figures, axis=0, ddof=1) / np.sqrt(REPLICATES)
        return Truth(
            mean,
            std,
            lsl=None if self.upper else limit,
            usl=limit if self.upper else None,
            rate=rate,
            rate_error=errors[2],
            sobol_total=(self._total_variances() / std**2).tolist(),
            moment_error=3 * errors[:2].max() / std,
        )

    def study(self):
        if self.distribution == "uniform":
            settings = [{"nominal": 0.5, "tol": 0.5}] * self.size
        else:
            pairs = zip(self.means.tolist(), self.sigmas.tolist(), strict=True)
            settings = [{"nominal": mean, "sigma": sigma} for mean, sigma in pairs]
        parameters = [
            pceq.Parameter(f"x{k}", distribution=self.distribution, **keys) for k, keys in enumerate(settings)
        ]
        return pceq.Study(self, parameters, [pceq.KPC("y", lsl=self.truth.lsl, usl=self.truth.usl)])
