"""The source of EndStop.fmu. After an edit, run: pythonfmu build --file end_stop_fmu.py"""

from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real


class EndStop(Fmi2Slave):
    def __init__(self, **options: object) -> None:
        super().__init__(**options)
        self.mass, self.rate, self.damping = 2.0, 5000.0, 20.0
        self.position, self.speed = 0.0, 1.5
        parameter = {"causality": Fmi2Causality.parameter, "variability": Fmi2Variability.fixed}
        self.register_variable(Real("mass", **parameter))
        self.register_variable(Real("damping", **parameter))
        self.register_variable(Real("rate", **parameter))
        self.register_variable(Real("position", causality=Fmi2Causality.output))

    def do_step(self, time: float, step: float) -> bool:
        """The equation is linear, so each derivative follows from the two before it: a Taylor step."""
        lower, upper, factor = self.position, self.speed, 1.0
        for order in range(1, 5):
            lower, upper = upper, -(self.rate * lower + self.damping * upper) / self.mass
            factor *= step / order
            self.position += factor * lower
            self.speed += factor * upper
        return True
