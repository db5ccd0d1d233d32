"""Forecast intervals for US quarterly data, as it is published, with a fan chart.

python examples/intervals.py
"""

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import macrodata

import ssfactor as ssf

levels = macrodata.load_pandas().data.drop(columns=["year", "quarter", "infl", "realint", "pop"])
levels.index = pd.period_range("1959Q1", periods=len(levels), freq="Q")

# Stop two years early, to set the forecasts beside what happened.
results = ssf.FactorModel(levels[:"2006Q4"]).fit()
forecast = results.get_forecast(8)
print(results.summary())
print(forecast.conf_int(alpha=0.1)[["lower realgdp", "upper realgdp"]].join(levels["realgdp"]).round())

figure, axes = plt.subplots(1, 2, figsize=(8, 4.8), layout="constrained")
for ax, name, title in zip(axes, ("realgdp", "unemp"), ("US real GDP, $ billion", "Unemployment, %")):
    forecast.plot(name, ax=ax).set_title(title)
    outcome = levels[name]["2007":"2008"].to_timestamp()
    ax.plot(outcome.index, outcome, ".", color="#d9730d", label="outcome")
    ax.legend(frameon=False, loc="upper left", ncols=2, fontsize="small")
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig("fan_chart.png", dpi=120)
print("Wrote fan_chart.png")
