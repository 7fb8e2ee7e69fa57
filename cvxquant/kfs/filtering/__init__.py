"""Programs with a moving state, and the Kalman filter and smoother that fit them.

_chain     the linear part of such a program, and the symbols that these modules use
_rows      problems laid out as one sequence of rows
_lags      constraints as rows of that sequence, on a state that grows to carry them
_filter    the gains, from the rows' variances
_smoother  the fit to Gaussian rows, given the gains
_kalman    the two together, as the optimiser calls them
_check     the optimality conditions of a path of states
_gaussian  the Gaussian smoother and its likelihood, for the choice of smoothing
_small     loops over a state, unrolled if it is small
"""
