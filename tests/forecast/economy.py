"""A made-up economy in which claims lead unemployment and delinquency, and delinquency leads the loss rate."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def economy(years=25, seed=0):
    """The quarterly rate, and monthly indicators."""
    rng = np.random.default_rng(seed)
    months = pd.date_range("1995-01", periods=12 * years, freq="MS")
    cycle = lfilter([1.0], [1.0, -1.88, 0.89], rng.normal(size=len(months) + 60))
    cycle = 0.2 * cycle / cycle.std()

    def follows(lag, level, noise):
        return level * np.exp(cycle[60 - lag : len(cycle) - lag] + rng.normal(0, noise, len(months)))

    indicators = {
        "claims": follows(0, 300, 0.02),
        "unemployment": follows(3, 5, 0.01),
        "delinquency": follows(6, 3, 0.01),
        "money": 1000 * np.exp(np.cumsum(rng.normal(0.004, 0.004, len(months)))),
        "spread": lfilter([1.0], [1.0, -0.9], rng.normal(0, 0.3, len(months))),
    }
    rate = pd.Series(follows(12, 4, 0.03), months, name="rate").resample("QS").mean()
    return rate, pd.DataFrame(indicators, months)


def with_pandemic(indicators, quarter):
    """Claims rise twentyfold and unemployment triples for one quarter, and both fall back."""
    shocked = indicators.copy()
    shocked.loc[shocked.index.to_period("Q") == quarter, ["claims", "unemployment"]] *= [20, 3]
    return shocked


def with_slow_recovery(indicators, month):
    """The same shock, unwinding over two years as that of 2020 did."""
    since = (indicators.index.to_period("M").asi8 - pd.Period(month, "M").ordinal).astype(float)
    left = np.where(since >= 0, 0.87 ** np.abs(since), 0)
    return indicators.assign(claims=indicators["claims"] * 20**left, unemployment=indicators["unemployment"] * 3**left)


def write_fred(path, frame):
    frame.to_csv(path, index_label="observation_date")
    return {"format": "fred", "path": str(path)}
