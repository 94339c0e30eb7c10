"""Allocation by published rules and schemes, and by the rules that need no costs."""
