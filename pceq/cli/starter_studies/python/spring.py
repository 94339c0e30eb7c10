"""The model of study.toml. Units: mm and N."""

SHEAR_MODULUS = 80_000


def force(wire: float, coil: float, free_length: float, pocket: float, turns: float) -> dict[str, float]:
    """Takes one keyword for each parameter, and returns the outputs by name."""
    rate = SHEAR_MODULUS * wire**4 / (8 * coil**3 * turns)
    return {"force": rate * (free_length - pocket), "rate": rate}
