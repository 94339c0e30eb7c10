"""Tolerance analysis and synthesis by polynomial chaos."""
