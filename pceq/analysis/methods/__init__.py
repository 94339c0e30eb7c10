"""The ways to estimate a study's statistics, one a file."""
