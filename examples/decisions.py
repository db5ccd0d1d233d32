"""From a table of stores and items to totals, orders and a week's update.

python examples/decisions.py
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ssfactor as ssf

# A made-up table: sales peak in winter, and promotions add 50%. Rye is launched in the north in week 104.
rng = np.random.default_rng(0)
weeks = pd.date_range("2023-01-02", periods=116, freq="W-MON")
usual = {"tea": 80, "jam": 30, "oats": 50, "rye": 20}
keys = [["north", "south", "west"], list(usual), weeks]
table = pd.MultiIndex.from_product(keys, names=["store", "item", "week"]).to_frame(index=False)
table["promotion"] = rng.random(len(table)) < 0.15
season = 1 + 0.3 * np.cos(2 * np.pi * table.week.dt.day_of_year / 365)
table["sales"] = rng.poisson(table["item"].map(usual) * season * (1 + 0.5 * table.promotion))
table = table[(table["item"] != "rye") | ((table.store == "north") & (table.week >= weeks[104]))]

ssf.FactorModel(table[table.week < weeks[104]], target="sales").fit().save("shop.ssf")

# The weekly job, four times. A warning says that rye has joined.
for week in weeks[104:108]:
    results = ssf.load("shop.ssf").append(table[table.week == week])
    results.save("shop.ssf")
print(results.monitor(last=8).round(2))

plan = table[table.week >= weeks[108]].drop(columns="sales")
forecast = results.get_forecast(8, plan)
print("\nEach store over the eight weeks")
print(forecast.aggregate(by="store", over="sum").to_long(80, like=plan).round({"ssfactor": 0}))

lead_times = {(store, item): 4 if item == "tea" else 2 for store, item in results.endog}
orders = forecast.aggregate(lead_time=lead_times).quantile(0.95).iloc[0]
print("\nStock that lasts the lead time in 19 cases of 20")
print(np.ceil(orders).unstack())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
forecast.aggregate(by="store").plot("north", history=60, ax=left)
forecast.plot(("north", "rye"), ax=right)
figure.savefig("totals.png", dpi=100)
forecast.decompose().plot(("north", "tea"))[0].figure.savefig("parts.png", dpi=100)
print("Wrote totals.png and parts.png")
