"""Paths of an autoregression, from the quantile function of its next value."""
