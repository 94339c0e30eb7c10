"""Capability indices and yield integrals."""
