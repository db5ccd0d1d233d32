"""A shop's table, simulated from known effects."""

import holidays
import numpy as np
import pandas as pd

ELASTICITY, LIFT, FEAST, MATCH = -1.5, 0.6, -0.3, 0.25
WEEK = np.array([0.9, 0.85, 0.9, 1.0, 1.2, 1.4, 0.75])


def make_shop(days=500, items=6, seed=0, noise=0.06, start="2021-01-01", eve=0.0):
    """Items have their own prices, promotions and closed days, and share holidays and events."""
    rng, index = np.random.default_rng(seed), pd.date_range(start, periods=days)
    usual, shape = rng.uniform(2, 40, items), (days, items)
    price = usual * np.exp(rng.normal(0, 0.12, (days // 9 + 1, items)).repeat(9, axis=0)[:days])
    promo, closed = rng.random(shape) < 0.1, rng.random(shape) < 0.03
    event = rng.choice(["none", "match", "fair"], days, p=[0.88, 0.07, 0.05])
    feast = index.isin(pd.to_datetime(list(holidays.DE(years=index.year.unique().tolist()))))
    level = rng.uniform(50, 400, items) * np.exp(rng.normal(0, 0.004, shape).cumsum(axis=0))
    mean = level * WEEK[index.day_of_week, None] * (price / usual) ** ELASTICITY * (1 + LIFT * promo)
    mean *= ((1 + FEAST * feast) * (1 + MATCH * (event == "match")))[:, None] * ~closed
    mean[:-1] *= 1 + eve * promo[1:]
    columns = {
        "y": mean * np.exp(rng.normal(0, noise, shape)),
        "price": price,
        "promo": promo,
        "closed": closed,
    }
    keys = {"unique_id": np.repeat([f"item{i}" for i in range(items)], days), "ds": np.tile(index, items)}
    table = pd.DataFrame(keys | {name: values.T.ravel() for name, values in columns.items()})
    return table.assign(
        event=np.tile(event, items), aisle=np.repeat(np.resize(["food", "drink"], items), days)
    )


def cut(table, start, stop=None):
    """By the position of the dates."""
    return table[table.ds.isin(table.ds.drop_duplicates().sort_values().iloc[start:stop])]


def wide(table, column="y"):
    return table.pivot(index="ds", columns="unique_id", values=column).rename_axis(columns=None)
