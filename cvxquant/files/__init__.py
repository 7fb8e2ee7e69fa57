"""Read tables as people save them."""

from cvxquant.files._advice import Advice, Setting, needs_option
from cvxquant.files._calendar import FREQUENCIES
from cvxquant.files._cells import find
from cvxquant.files._clock import strictly_rising
from cvxquant.files._read import read_table

__all__ = [
    "FREQUENCIES",
    "Advice",
    "Setting",
    "find",
    "needs_option",
    "read_table",
    "strictly_rising",
]
