"""Optimisers. Each returns its result, and none runs the model or changes a surrogate."""
