"""From a shop's table to a forecast, a promotion's lift and a what-if.

python examples/shop.py
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ssfactor as ssf

# A made-up table: promotions add 50%, a tenth off the price adds 17%, and Sundays are closed.
rng, days, parts = np.random.default_rng(0), pd.date_range("2022-01-01", "2024-12-28"), []
for item, usual_price in {"coffee": 6.0, "tea": 3.5, "juice": 2.2, "water": 0.8, "cocoa": 4.0}.items():
    price = usual_price * rng.choice([0.8, 0.9, 1, 1, 1.1], len(days) // 14 + 1).repeat(14)[: len(days)]
    promotion = rng.random(len(days)) < 0.08
    mean = rng.uniform(40, 150) * (price / usual_price) ** -1.5 * (1 + 0.5 * promotion)
    mean *= np.array([1, 0.9, 0.9, 1, 1.2, 1.5, 0])[days.day_of_week]
    mean *= np.where(days.strftime("%m-%d").isin(["01-01", "05-01", "10-03", "12-25", "12-26"]), 0.3, 1)
    columns = {"y": rng.poisson(mean), "price": price.round(2), "promotion": promotion}
    parts.append(pd.DataFrame({"unique_id": item, "ds": days} | columns))
table = pd.concat(parts)
past, plan = table[table.ds < "2024-12"], table[table.ds >= "2024-12"].drop(columns="y")

results = ssf.FactorModel(past, holidays="DE").fit()
forecast = results.get_forecast(28, plan)
print(results.summary())
print(results.get_effects("promotion").to_frame()[["series", "lift", "lift_lower", "lift_upper"]].round(2))

cheaper = plan.assign(price=plan.price.mask(plan.unique_id == "coffee", 5.0))
for name, future in (("as planned", plan), ("at 5.00", cheaper)):
    total = results.get_forecast(28, future).aggregate({"coffee": 1}, over="sum")
    low, high = total.conf_int(alpha=0.1).iloc[0]
    print(f"Coffee in four weeks, {name}: {total.predicted_mean.iloc[0, 0]:.0f} ({low:.0f} to {high:.0f})")

figure, axes = plt.subplot_mosaic("AA;BC", figsize=(10, 6.5), layout="constrained")
forecast.plot("coffee", history=42, ax=axes["A"])
results.get_effects("price").plot("coffee", ax=axes["B"])
results.get_effects("holidays").plot("coffee", ax=axes["C"])
for ax in axes.values():
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig("shop.png", dpi=100)
print("Wrote shop.png")
