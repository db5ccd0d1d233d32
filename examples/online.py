"""Fit once; then each day load the model, add the new row, read the factors and save.

python examples/online.py
"""

import tempfile
from pathlib import Path

import pandas as pd

import ssfactor as ssf

panel = ssf.simulate_example(k_series=30, nobs=310, k_exog=2, rng=0)
days = pd.date_range("2024-01-01", periods=310, name="date")
y, z = pd.DataFrame(panel.y, days).add_prefix("sensor"), pd.DataFrame(panel.z, days, ["wind", "heat"])
y.iloc[306, 4] += 40  # a faulty reading

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "model.ssf"
    ssf.FactorModel(y[:300], z[:300]).fit().save(path, history=False)

    for day in days[300:]:
        results = ssf.load(path).extend(y.loc[day], exog=z.loc[day])
        results.save(path, history=False)

        now = results.factors.filtered.iloc[0, 0]
        earlier = results.factors.fixed_lag(3).predicted_mean.iloc[0, 0]
        lower, upper = results.get_forecast(1).conf_int(alpha=0.1)[["lower sensor0", "upper sensor0"]].iloc[0]
        flagged = ", ".join(results.surprise().outliers["series"]) or "nothing"
        print(
            f"{day:%Y-%m-%d}  factor1 {now:5.2f} (3 days ago {earlier:5.2f})  "
            f"sensor0 tomorrow {lower:5.1f} to {upper:5.1f}  flagged: {flagged}"
        )
