"""Building a surrogate from runs, and improving it stage by stage."""
