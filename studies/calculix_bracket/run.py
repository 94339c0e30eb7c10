"""A bracket in CalculiX: its spread beside beam theory, its front, and a Monte Carlo check."""

from dataclasses import replace
from pathlib import Path

import pceq

HERE = Path(__file__).parent


def beam_theory(thickness, width, reach, height):
    load, modulus = 50, 210e3
    bending = modulus * width * thickness**3 / 12
    sag = load * (reach**3 / 3 + reach**2 * height) / bending + load * height / (modulus * width * thickness)
    return {"lift": -sag, "sway": load * reach * height**2 / (2 * bending)}


study = pceq.load(HERE / "study.toml")
print(pceq.analyze(study, jobs=2))
print(pceq.analyze(replace(study, model=beam_theory, name="The same by beam theory")))

front = pceq.optimize(study, jobs=2)
print(front)
print(pceq.validate(front.chosen.study, samples=500, jobs=2))
front.plot().figure.savefig(HERE / "front.png", dpi=110)
