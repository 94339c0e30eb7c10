"""The calculator's formulas in Python, for its saved choices: stainless wire, squared and ground ends."""

import numpy as np


def spring(wire, outside, free_length, coils, fitted):
    mean = outside - wire
    index = mean / wire
    rate = 70e3 * wire**4 / (8 * mean**3 * (coils - 2))
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    stress = wahl * 8 * rate * (free_length - coils * wire) * mean / (np.pi * wire**3)
    size_factor = np.select([wire < 1, wire < 2.5, wire < 5], [1, 0.98, 0.95], 0.9)
    allowed = 0.45 * size_factor * 1870 / wire**0.146
    return {"rate": rate, "force": rate * np.maximum(free_length - fitted, 0), "safety": allowed / stress}
