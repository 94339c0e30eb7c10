"""Cheap stand-ins for the model, and the runs that build and check them."""
