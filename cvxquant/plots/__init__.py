"""Private: the drawings that results share."""

from cvxquant.plots import _drawing as drawing
from cvxquant.plots._calibration import draw_calibration
from cvxquant.plots._drawing import PALETTE, axes, plain
from cvxquant.plots._scene import Scene, draw_panels
from cvxquant.plots._shape import SHAPE_LEVELS, draw_shape

__all__ = [
    "PALETTE",
    "SHAPE_LEVELS",
    "Scene",
    "axes",
    "draw_calibration",
    "draw_panels",
    "draw_shape",
    "drawing",
    "plain",
]
