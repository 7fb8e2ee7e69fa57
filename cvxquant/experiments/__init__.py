"""Private: sweeps of a parameter, and comparisons of fits and of solvers."""
