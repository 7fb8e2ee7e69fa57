"""A user's script, which is checked and never run: `mypy tests/typing/user_script.py`.

Each wrong call names the error that it must get. mypy reports an ignore that was not needed.
"""

from typing import assert_type

import numpy as np
import pandas as pd
import polars as pl

import cvxquant as cq

y = np.arange(10.0)

pooled = cq.QuantileSmoother([0.1, 0.9], cq.Spline(), pool=True).fit(y)
assert_type(pooled, cq.PooledFit)
assert_type(cq.QuantileSmoother(0.5).fit([1.0, 2.0]), cq.SmootherFit)
assert_type(cq.ExpectileSmoother(np.array([0.5]), pool=True).fit(y), cq.PooledFit)
assert_type(pooled.update(3.0), cq.PooledFit)
assert_type(cq.QAR(0.5).fit(pd.Series(y)).model, cq.QAR)

regression = cq.QuantileRegression(0.5).fit(pl.Series(y), pl.DataFrame({"x": y}))
assert_type(regression.model.constant, bool)
regression.predict({"x": [1, 2]})
regression.coef_table(draws=100, cluster="firm")
pooled.predict("2020-01-01")
cq.QuantileSmoother(0.5, constraints=cq.Increasing(), cv=5)

table = pd.DataFrame({"y": y, "x": y})
assert_type(cq.fit("y ~ s(x)", table), cq.PooledFit)
assert_type(cq.fit(y, transform="log"), cq.PooledFit)
assert_type(cq.fit("y ~ s(x)", table, cv=5), cq.SmootherFit)
assert_type(cq.fit("y ~ s(x)", table, pool=False), cq.SmootherFit)
assert_type(cq.fit(y, table, time="date", groups="store"), cq.Fits)

cq.fit(y, table, group="store")  # type: ignore[call-overload]
cq.QuantileSmoother(0.5).fit(y).cdf(1.0)  # type: ignore[attr-defined]
cq.QuantileSmoother(0.5).fit(None)  # type: ignore[arg-type]
cq.QuantileSmoother(0.5).fit({"y": y})  # type: ignore[arg-type]
cq.QuantileSmoother("median")  # type: ignore[arg-type]
cq.QuantileSmoother(0.5, "spline")  # type: ignore[call-overload]
cq.ExpectileSmoother(0.5, loss=cq.HuberLoss(1.0))  # type: ignore[call-overload]
pooled.predict(pooled)  # type: ignore[arg-type]
pooled.plot_bands(drawz=100)  # type: ignore[call-arg]
print(regression.model.penalty)  # type: ignore[attr-defined]
