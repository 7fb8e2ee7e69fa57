"""Read tables as people save them."""

from cvxquant.files._read import read_table

__all__ = ["read_table"]
