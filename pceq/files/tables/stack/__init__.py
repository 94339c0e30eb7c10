"""Reads a stack-up table into parameters, sensitivities and limits."""
