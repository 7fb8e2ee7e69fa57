"""Time 100,000 paths of 20 steps, beside statsmodels' simulation of a Gaussian autoregression."""

import argparse
from time import perf_counter

import numpy as np
import pandas as pd
from statsmodels.tsa.arima.model import ARIMA

import cvxquant as cq
from benchmarks._markdown import markdown

STEPS, PEER_PATHS = 20, 2_000
LEVELS = [0.05, 0.5, 0.95]
MODELS = {
    "`QAR`, 2 lags": cq.QAR(LEVELS, 2),
    "`ThresholdQAR`, 2 lags": cq.ThresholdQAR(LEVELS, 2, thresholds=0, delay=1),
    "`NonparametricQAR`": cq.NonparametricQAR(LEVELS, penalty=cq.TrendFilter(5)),
}


def seconds(function, *arguments, **options):
    started = perf_counter()
    function(*arguments, **options)
    return perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=100_000)
    paths, y = parser.parse_args().paths, cq.simulate.setar(2000, seed=0).y
    peer = ARIMA(y, order=(2, 0, 0)).fit()
    gaussian = peer.get_forecast(STEPS)
    peer_seconds = seconds(peer.simulate, STEPS, anchor="end", repetitions=PEER_PATHS)
    peer_seconds *= paths / PEER_PATHS
    rows = {}
    for name, model in MODELS.items():
        # This also loads the compiled code. The process is near enough to a Gaussian AR(2).
        last = model.fit(y).forecast(STEPS, paths=20_000).iloc[-1, [0, -1]].to_numpy()
        gap = np.abs(last - gaussian.conf_int(alpha=0.1).iloc[-1].to_numpy()).max()
        if gap > 0.2 * gaussian.se_mean.iloc[-1]:
            raise SystemExit(f"{name} and statsmodels differ by {gap:.3g} at step {STEPS}")
        fit = model.fit(y)
        first, *later = (seconds(fit.predictive, STEPS, paths=paths) for _ in range(4))
        rows[name] = (round(first, 2), round(min(later), 2), round(peer_seconds / min(later)))
    columns = ["first call, with the grid (s)", "later calls (s)", "statsmodels ÷ later calls"]
    print(markdown(pd.DataFrame(rows, columns).T.rename_axis("model")))
    print(f"statsmodels: {peer_seconds:.3g} s, scaled up from {PEER_PATHS:,} paths")


if __name__ == "__main__":
    main()
