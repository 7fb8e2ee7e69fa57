"""The general method, for a chain or a regression alike: an interior point, then an exact finish.

_least_squares   the one linear problem that every iteration solves
_interior_point  the step rules that are tried in turn
_central_path    Mehrotra's iteration, under one step rule
_barrier         each row's part in a step
_finish          from the signs of the residuals to the exact optimum
_constrained     problems under constraints: laid out, solved and checked
_balance         the constraints' rows rescaled for the interior point
_certificate     the proof that constraints contradict each other
"""
