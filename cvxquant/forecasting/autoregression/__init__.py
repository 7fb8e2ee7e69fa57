"""The future of a quantile autoregression.

A fit gives a `_transition`: the quantile function of the next value, given the past. For that it
may need more levels than the user asked for, which `_other_levels` solves. From an `_origin` at the
end of the series, `_simulation` runs the transition forward on many paths, and `_explosion` warns
if they run away. `_auxiliary` and `_process` are the method of Cai (2010).
"""
