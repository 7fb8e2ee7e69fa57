"""A bank of Kalman filters: one Gaussian model at many settings of its parameters, run together."""

from cvxquant.kfs.bank._filter import (
    FarRows,
    Moments,
    Observations,
    Steps,
    Track,
    VarianceRules,
    run_bank,
)

__all__ = ["FarRows", "Moments", "Observations", "Steps", "Track", "VarianceRules", "run_bank"]
