"""Seeded synthetic allocation problems, whose nominals move over a factor of 3 to 10.

The true yield of each has a closed form, so its least cost is found here by SciPy alone.
"""

from functools import cached_property

import numpy as np
from scipy import special
from scipy.optimize import minimize

import pceq

KINDS = ("lognormal", "normal", "lognormal, smaller of two")
NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)


def both(first, second, correlation):
    """The chance that each of two standard normals is below minus its index, by Plackett's identity."""
    r = correlation * (NODES + 1) / 2
    density = np.exp(-(first**2 - 2 * r * first * second + second**2) / (2 * (1 - r**2))) / np.sqrt(1 - r**2)
    return special.ndtr(-first) * special.ndtr(-second) + correlation * (WEIGHTS @ density) / (4 * np.pi)


def either(first, second, correlation):
    """The chance that either of them is."""
    return special.ndtr(-first) + special.ndtr(-second) - both(first, second, correlation)


class SyntheticDesign:
    """Two strengths must each be at least 1, for the least cost of tolerances plus a mass.

    With lognormal parts each strength is a product of powers; with normal ones, a curved function of a sum.
    """

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 2028])
        self.seed, self.kind = seed, KINDS[seed % len(KINDS)]
        self.size = size = int(rng.integers(3, 7))
        self.moving = int(rng.integers(2, 4))
        factor = rng.uniform(3, 10, size) ** (np.arange(size) < self.moving)
        self.low = 10 * factor ** -rng.uniform(0.3, 0.7, size)
        self.high = self.low * factor
        self.powers = rng.uniform(0.2, 1, (2, size)) * np.where(np.eye(2, size), 2.5, 1)
        self.powers[:, self.moving :] *= rng.choice([-1, 1], (2, size - self.moving))
        self.prices, self.masses = rng.uniform(0.02, 0.15, size), rng.uniform(0.5, 2, size) * (factor > 1)
        self.correlation = rng.choice([0, rng.uniform(-0.6, 0.6)])
        self.rejects = 10 ** rng.uniform(-4.3, -1.5)

    def __call__(self, **point):
        x = np.array(list(point.values()))
        if self.kind == "normal":
            strengths = np.sinh(self.powers @ (x - 10) / 30) + 1
        else:
            strengths = np.exp(self.powers @ np.log(x / 10))
        mass = {"mass": float(self.masses @ (x / 10) ** 2)}
        return mass | (
            {"a": strengths.min()} if "smaller" in self.kind else dict(zip("ab", strengths, strict=True))
        )

    def study(self):
        parameters = [
            pceq.Parameter(
                f"x{k}",
                float(np.sqrt(low * high)),
                nominal_range=(low, high) if high > low else None,
                tol_range=(0.03, 1.5),
                cost=pceq.costs.ReciprocalPower(price),
                distribution=self.kind.split(",")[0],
            )
            for k, (low, high, price) in enumerate(zip(self.low, self.high, self.prices, strict=True))
        ]
        return pceq.Study(
            self,
            parameters,
            [pceq.KPC(name, lsl=1) for name in ("a" if "smaller" in self.kind else "ab")],
            pceq.Goal(min_yield=1 - self.rejects),
            correlations={("x0", "x1"): self.correlation},
            objectives=[pceq.Objective("mass")],
        )

    def total(self, nominals, tolerances):
        return (self.prices / tolerances).sum() + self.masses @ (nominals**2 + (tolerances / 3) ** 2) / 100

    def rate(self, nominals, tolerances):
        correlation = np.eye(self.size)
        correlation[0, 1] = correlation[1, 0] = self.correlation
        mean, covariance = nominals - 10, correlation * np.outer(tolerances, tolerances) / 9
        if self.kind != "normal":
            covariance = np.log1p(covariance / np.outer(nominals, nominals))
            mean = np.log(nominals / 10) - covariance.diagonal() / 2
        joint = self.powers @ covariance @ self.powers.T
        std = np.sqrt(joint.diagonal())
        return either(*(self.powers @ mean / std), joint[0, 1] / std.prod())

    @cached_property
    def least(self):
        """The best of several gradient solves on the closed form, in the logs of all the variables."""
        bounds = np.log([*zip(self.low, self.high, strict=True), *[(0.03, 1.5)] * self.size])

        def slack(z):
            rate = np.clip(self.rate(*np.split(np.exp(z), 2)), 1e-300, 1 - 1e-16)
            return special.ndtri(self.rejects) - special.ndtri(rate)

        def solved(size, tolerance):
            z = np.log(np.append(np.clip(size, self.low, self.high), np.full(self.size, tolerance)))
            for _ in range(15):  # in short steps, since far from the limit the rate is 0 or 1 and flat
                found = minimize(
                    lambda z: self.total(*np.split(np.exp(z), 2)),
                    z,
                    method="SLSQP",
                    bounds=np.clip(z[:, None] + np.outer(reach, [-1, 1]), bounds[:, :1], bounds[:, 1:]),
                    constraints={"type": "ineq", "fun": slack},
                    options={"maxiter": 50, "ftol": 1e-9},
                )
                before, z = z, found.x
                if np.allclose(before, z, rtol=0, atol=1e-4):
                    break
            return found

        reach = np.repeat([0.1, 0.5], self.size)
        found = [solved(11, 1.0), solved(10.5, 0.5)]
        return min(each.fun for each in found if slack(each.x) > -1e-5)
