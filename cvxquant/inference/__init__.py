"""Private: standard errors and confidence bands."""
