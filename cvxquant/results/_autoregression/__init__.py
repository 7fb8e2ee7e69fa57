"""The results of quantile autoregressions, and their predictive distributions."""
