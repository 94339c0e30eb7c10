"""Running the model, and reading the quantities that a surrogate approximates from its outputs."""
