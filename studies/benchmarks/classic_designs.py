"""The welded beam, the tension spring and a pin in a hole, each with an oracle that does not use pceq."""

import numpy as np
from scipy import special
from synthetic_fronts import Figures, FrontProblem
from textbook import NormalDesign

import pceq


class TextbookProblem(NormalDesign):
    """A problem with fixed σ, whose `formulas` give an output "cost" and others that have upper `limits`."""

    def __init__(self, parameters, limits, min_yield):
        """`parameters` has (today's nominal, σ, least nominal, greatest nominal) by name."""
        columns = np.array(list(parameters.values()), dtype=float)
        self.parameters = parameters
        self.limits = limits
        self.min_yield = min_yield
        self.rejects = 1 - min_yield
        self.nominal_ranges = columns[:, 2:]
        self.tolerance_ranges = 3 * columns[:, [1, 1]]
        self.prices = np.zeros(len(columns))
        self.starts = [columns[:, 0], 1.3 * columns[:, 0], self.nominal_ranges.mean(axis=1)]

    def margins(self, x):
        outputs = self.formulas(*np.moveaxis(x, -1, 0))
        return np.stack([(usl - outputs[name]) / (usl or 1) for name, usl in self.limits.items()], axis=-1)

    def objective(self, x):
        return self.formulas(*np.moveaxis(x, -1, 0))["cost"]

    def study(self):
        parameters = [
            pceq.Parameter(name, nominal, sigma=sigma, nominal_range=(low, high))
            for name, (nominal, sigma, low, high) in self.parameters.items()
        ]
        return pceq.Study(
            self.formulas,
            parameters,
            [pceq.KPC(name, usl=usl) for name, usl in self.limits.items()],
            pceq.Goal(min_yield=self.min_yield),
            objectives=[pceq.Objective("cost")],
        )


class WeldedBeam(TextbookProblem):
    """The welded beam of Ragsdell and Phillips (1976), in N and mm."""

    def __init__(self, from_zero=False):
        parameters = {
            "h": (6.208, 0.1693, 3.175, 50.8),
            "length": (157.82, 0.1693, 10, 254),
            "t": (210.62, 0.0107, 10, 254),
            "b": (6.208, 0.0107, 1, 50.8),
        }
        if from_zero:
            parameters = {
                name: (today, sigma, 0, high) for name, (today, sigma, _, high) in parameters.items()
            }
        limits = {"shear": 93.77, "bending": 206.85, "weld": 0, "deflection": 6.35, "buckling": 0}
        super().__init__(parameters, limits, 0.995)

    @staticmethod
    def formulas(h, length, t, b):
        """The weld is h thick and `length` long, and the bar is t deep and b wide."""
        load = 26_688
        overhang = 355.6
        young = 206_850
        rigidity = 82_740
        radius = np.hypot(length, h + t) / 2
        throat = 2**0.5 * h * length
        direct = load / throat
        torsional = load * (overhang + length / 2) * radius / (throat * (length**2 / 12 + (h + t) ** 2 / 4))
        critical = 4.013 * t * b**3 * (young * rigidity) ** 0.5 / (6 * overhang**2)
        critical = critical * (1 - t / (4 * overhang) * (young / rigidity) ** 0.5)
        return {
            "cost": 6.74135e-5 * h**2 * length + 2.93585e-6 * t * b * (overhang + length),
            "shear": np.sqrt(direct**2 + direct * torsional * length / radius + torsional**2),
            "bending": 6 * load * overhang / (t**2 * b),
            "weld": h / b - 1,
            "deflection": 4 * load * overhang**3 / (young * t**3 * b),
            "buckling": 1 - critical / load,
        }


class TensionSpring(TextbookProblem):
    """The tension spring of Arora (1989), in inches."""

    def __init__(self):
        parameters = {
            "wire": (0.06, 0.0005, 0.05, 2),
            "coil": (0.5, 0.005, 0.25, 1.3),
            "turns": (10, 0.1, 2, 15),
        }
        super().__init__(parameters, dict.fromkeys(["deflection", "shear", "surge", "diameter"], 0), 0.9973)

    @staticmethod
    def formulas(wire, coil, turns):
        return {
            "cost": (turns + 2) * coil * wire**2,
            "deflection": 1 - coil**3 * turns / (71_785 * wire**4),
            "shear": (4 * coil**2 - wire * coil) / (12_566 * (coil * wire**3 - wire**4))
            + 1 / (5108 * wire**2)
            - 1,
            "surge": 1 - 140.45 * wire / (coil**2 * turns),
            "diameter": (coil + wire) / 1.5 - 1,
        }


class PinInHole(FrontProblem):
    """A synthetic pin at (u, v), which must clear a hole at (x, y)."""

    kind = "pin in a hole"
    names = ("hole", "pin", "x", "y", "u", "v")
    #: Directions of the offset between the centres. The midpoint rule converges fast on a periodic integrand.
    angles = (np.arange(256) + 0.5) * np.pi / 512

    def __init__(self):
        self.today = np.array([10.4, 10, 0, 0, 0, 0])
        self.nominal_ranges = np.column_stack([self.today, self.today])
        self.tolerance_ranges = np.array([(0.01, 0.15), (0.005, 0.1), *[(0.02, 0.3)] * 4])
        self.prices = np.array([0.3, 0.1, 0.5, 0.5, 0.3, 0.3])
        self.goal = special.ndtri(0.999)
        self.starts = [(self.today, share * self.tolerance_ranges[:, 1]) for share in (0.3, 0.6)]

    @staticmethod
    def clearance(hole, pin, x, y, u, v):
        return (hole - pin) / 2 - np.hypot(x - u, y - v)

    def figures(self, nominals, tolerances):
        """In each direction the offset is Rayleigh, and its tail has a closed mean over the normal play."""
        hole, pin, x, y, u, v = (tolerances / 3) ** 2
        play = (nominals[0] - nominals[1]) / 2
        play_variance = (hole + pin) / 4
        squared_scales = (x + u) * np.cos(self.angles) ** 2 + (y + v) * np.sin(self.angles) ** 2
        offset = np.sqrt(np.pi / 2 * squared_scales).mean()
        variance = play_variance + x + y + u + v - offset**2
        widened = squared_scales + play_variance
        shrink = np.sqrt(squared_scales / widened)
        index = play / np.sqrt(play_variance)
        tails = shrink * np.exp(-(play**2) / (2 * widened)) * special.ndtr(index * shrink)
        return {"clearance": Figures(play - offset, np.sqrt(variance), tails.mean() + special.ndtr(-index))}

    def rate(self, nominals, tolerances):
        return self.figures(nominals, tolerances)["clearance"].rate

    def study(self):
        rows = zip(self.names, self.today, self.tolerance_ranges.tolist(), self.prices, strict=True)
        parameters = [
            pceq.Parameter(name, nominal, tol_range=tuple(widths), cost=pceq.costs.ReciprocalPower(price))
            for name, nominal, widths, price in rows
        ]
        return pceq.Study(
            self.clearance, parameters, [pceq.KPC("clearance", lsl=0)], pceq.Goal(min_yield=0.999)
        )
