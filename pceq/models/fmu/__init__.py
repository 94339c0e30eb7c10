"""A Functional Mock-up Unit as a model."""

from pceq.models.fmu.model import FMU

__all__ = ["FMU"]
