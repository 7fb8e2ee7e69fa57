"""Quantiles that follow a CAViaR recursion (Engle and Manganelli, 2004), and their estimation.

`_rules` has the recursions, and `_loops` their compiled loops. Those that are linear are estimated
by the regressions of `_convex`, at the persistence that `_persistence` chooses. The others are
searched for by `_nonconvex`. Either way gives the `CAViaREstimate` of `_estimate`.
`_paths` simulates y from all the levels together.

The *news* is what the last y adds to the next quantile. The *persistence* is the share of the last
quantile that stays. A *hit* is a y below its quantile.
"""
