"""Try a number's effect on later rows than it was fitted to, and many rows ahead.

Its coefficients come from quick changes. A slow regressor, such as a price index, has few of those, and a
chance fit to them would be carried far.
"""

import copy

import numpy as np
import pandas as pd

from ssfactor.estimation.effects import pooled_ridge
from ssfactor.estimation.effects.backfitting import Backfit
from ssfactor.estimation.effects.pooled_ridge import CrossProducts, Prior

EARLIER = 0.7  # of the rows


def harm_ahead(fit: Backfit, prior: Prior, places: list[int]) -> list[float]:
    """What each of these drivers adds to the log of the later errors."""
    T, drift, early = len(fit.y), fit.drift, copy.copy(fit)
    cut, back = round(EARLIER * T), min(drift.reach - 1, T // 4 // drift.stride) * drift.stride
    early.weights = fit.weights * (np.arange(T) < cut)[:, None]
    parts = [early.products(block, rows)[0] for block, rows in fit.blocks()]
    moments = CrossProducts(*map(np.concatenate, zip(*parts)))
    coef = pooled_ridge.solve(moments, pooled_ridge.noise_of(moments, fit.coef), prior).coef

    def loss(x: np.ndarray) -> np.ndarray:
        errors = x[back:] - (x - drift.errors(x, fit.weights))[: T - back]
        for slots in fit.controls:
            errors -= pd.DataFrame(errors).groupby(slots[back:]).transform("mean").to_numpy()
        sizes = np.abs(errors) * np.sqrt(fit.weights[back:])
        return np.log(np.nansum(sizes[cut - T :], axis=0) + 1e-100)

    harms = []
    for place in places:
        without = fit.response - fit.effect - fit.season + fit.part(place, fit.coef)
        harms.append(float(np.mean(loss(without - fit.part(place, coef)) - loss(without))))
    return harms
