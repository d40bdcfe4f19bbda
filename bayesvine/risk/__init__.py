"""Risk measures and portfolios, as posterior draws."""
