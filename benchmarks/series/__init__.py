"""The automatic model of a series, beside statsforecast and beside known quantiles."""
