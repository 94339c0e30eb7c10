"""Mathematics on standardised variables; it knows nothing of tolerances."""
