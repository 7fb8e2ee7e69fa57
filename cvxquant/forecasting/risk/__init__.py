"""The forecaster behind `ValueAtRisk`. It takes a return y apart in stages:

    y = centre + scale · x              x is of size about 1
    x = location + σ · factor · z       z is the *standardised return*
    z = stretch · shock                 the *shocks* are nearly independent

`_volatility` gives the location and the volatility σ, by the recursion in `_loops`. `_factors`
gives the regressors' factor and the trend's stretch. `_tails` gives the shocks' quantiles.
`_forecaster` fits the stages in that order, and runs them backwards to forecast. Each stage is
estimated as a posterior mode under weak priors, as `_priors` describes. `_corrections` makes
simulated paths agree with the fitted levels' own quantiles.

The priors and the rates in these modules were chosen by trial.
"""
