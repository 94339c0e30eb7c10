"""Cost curves: functions of a tolerance's half-width. Any function of one number will do as well."""

from pceq.study.costs import Exponential, ExponentialReciprocal, Linear, Log, ReciprocalPower, Table

__all__ = ["Exponential", "ExponentialReciprocal", "Linear", "Log", "ReciprocalPower", "Table"]
