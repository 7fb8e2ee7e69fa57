"""The forecaster behind `ValueAtRisk`."""
