"""The results of quantile autoregressions.

`_fit` has what they share: it wraps an *inner* fit of y on its lags, and forecasts from it over the
rows that `_future` lays out. `_linear`, `_threshold` and `_nonparametric` each add one model's own.
"""
