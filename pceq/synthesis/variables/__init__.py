"""The design variables, the values that they may take, and what they cost."""
