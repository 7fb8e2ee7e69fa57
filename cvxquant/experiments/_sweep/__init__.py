"""One model, solved for each value of some parameters."""

from cvxquant.experiments._sweep._result import Sweep
from cvxquant.experiments._sweep._run import sweep

__all__ = ["Sweep", "sweep"]
