"""The drawings that results share. matplotlib is imported only when one is made.

- `drawing` has the colours, the axes, and the marks that plots are made of.
- `Scene` describes one panel of curves and draws it; `draw_panels` draws several.
- `draw_calibration` shows hit rates along each covariate, and `draw_shape` a distribution's
  location, spread and skew.
"""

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
