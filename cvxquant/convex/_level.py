from cvxquant.convex.stating import state_curves

state = state_curves  # RENAMED
