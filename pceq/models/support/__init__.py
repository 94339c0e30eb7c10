"""What several adapters share: formulas, curves, time histories and convex solvers."""
