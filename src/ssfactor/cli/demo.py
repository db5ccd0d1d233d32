"""A first forecast, from data that is already installed."""

import numpy as np
import pandas as pd
from statsmodels.datasets import macrodata

from ssfactor.api.model import FactorModel

_GROWTH = {
    "realgdp": "GDP",
    "realcons": "consumption",
    "realinv": "investment",
    "realgovt": "government",
    "realdpi": "income",
    "m1": "money",
}
_RATES = {"infl": "inflation", "tbilrate": "T-bill rate", "unemp": "unemployment"}


def run() -> str:
    raw = macrodata.load_pandas().data
    raw.index = pd.period_range("1959Q1", periods=len(raw), freq="Q")
    y = (400 * np.log(raw[list(_GROWTH)]).diff()).join(raw[list(_RATES)]).rename(columns=_GROWTH | _RATES)
    results = FactorModel(y.iloc[1:]).fit()
    table = results.get_forecast(4).to_frame(alpha=0.1).set_index(["series", "date"]).loc[list(y.columns)]
    intervals = table[["mean", "lower", "upper"]].to_string(float_format="{:.1f}".format)
    title = "US forecasts with 90% intervals, in percent (GDP to money: growth at annual rates)"
    return f"{results.summary()}\n\n{title}\n{intervals}"
