"""Choosing tolerances and nominals."""
