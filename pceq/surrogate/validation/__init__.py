"""Checking a surrogate on runs that it has not seen, and choosing the runs to make next."""
