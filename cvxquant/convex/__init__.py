"""Private: the cvxpy path. It states a program, has a solver solve it, and verifies the answer."""
