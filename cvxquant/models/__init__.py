"""Private modules of the estimators and their results; import those from `cvxquant`."""
