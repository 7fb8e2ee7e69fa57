"""Private modules of the functions that judge and compare fits; import those from `cvxquant`."""
