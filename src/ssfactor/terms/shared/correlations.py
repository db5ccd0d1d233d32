"""How the series' noise moves together now, from their latest errors: (18) in docs/model.md."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from ssfactor._utils.arrays import zero_filled
from ssfactor.statespace.moments import shared_shocks
from ssfactor.statespace.parameters import Params

HELD_ROWS = 120
DECAY = 0.985  # of a row's weight in the directions
FAST_DECAY = 0.85  # and in their volatilities
MODEL_ROWS = 25.0  # what the fit's own correlations are worth
DIRECTIONS = 8
# Of the first direction's variance. Loadings differ less than their estimates do, and a hedge bets on that.
EVEN_SHARE = 0.2
LEAST_OWN = 0.04  # of the noise that the fit left to a series
_JOINT_FLOATS = 3e7  # a large forecast gets fewer directions, as its joint distribution grows with them


@dataclass(frozen=True, eq=False)
class RecentErrors:
    """The last rows' one-step errors, oldest first."""

    cells: Annotated[np.ndarray, "rows, series"]  # over the model's standard deviations, or a count's
    panel: Annotated[np.ndarray, "lags"]  # as `SharedLevel` has them


def with_recent_noise(params: Params, errors: np.ndarray, counts: np.ndarray, steps: int) -> Params:
    """With other spikes, for a forecast of so many steps. Each series keeps its variance."""
    shocks = shared_shocks(params)
    variance = (shocks**2).sum(axis=1) + params.noise
    sd = np.sqrt(variance)[:, None]
    own = params.noise / variance
    directions = int(np.clip(_JOINT_FLOATS / (len(own) * steps**2), 1, DIRECTIONS))
    columns = _recent_columns(shocks / sd, own, errors, counts, directions) * sd

    # The factors' shocks carry on to later steps, so they stay, and the spikes are the rest.
    unit = np.sqrt(params.noise)[:, None]
    basis, parts = np.linalg.qr(np.hstack([columns, shocks[:, : params.k_factors]]) / unit)
    signs = np.repeat([1, -1], [columns.shape[1], params.k_factors])
    sizes, axes = np.linalg.eigh(parts * signs @ parts.T)
    spikes = unit * basis @ axes[:, sizes > 0] * np.sqrt(sizes[sizes > 0])

    white = params.noise + (params.spikes**2).sum(axis=1)
    shared = (spikes**2).sum(axis=1)
    noise = np.maximum(white - shared, LEAST_OWN * params.noise)
    return replace(params, spikes=spikes * np.sqrt((white - noise) / (shared + 1e-300))[:, None], noise=noise)


def _recent_columns(
    model: np.ndarray, own: np.ndarray, errors: np.ndarray, counts: np.ndarray, directions: int
) -> np.ndarray:
    """p x k: a root of the correlations, less their diagonal. The fit's are those of `model` and `own`."""
    ages = np.arange(len(errors))[::-1]
    seen = ~np.isnan(errors)
    errors = zero_filled(errors)
    weights = DECAY**ages
    rows = weights @ seen
    trust = rows / (rows + MODEL_ROWS)  # a series with few errors keeps to the fit
    # Counts that have not sold lately all err alike, by far less than they may.
    squares = np.maximum(weights @ errors**2, counts * rows) + 1e-300
    scores = errors * np.sqrt(trust / own / squares)
    model = model * np.sqrt((1 - trust) / own)[:, None]

    # Turbulent rows would decide the directions alone.
    sizes = (scores**2).mean(axis=1) + 1e-300
    evened = weights / np.sqrt(np.maximum(sizes / np.median(sizes), 1))
    evened *= (weights @ sizes) / (evened @ sizes)
    root = np.vstack([model.T, np.sqrt(evened)[:, None] * scores])
    lengths, axes = np.linalg.svd(root, full_matrices=False)[1:]
    k = min(directions, len(lengths) // 2)
    axes = axes[:k]
    columns = axes.T * np.sqrt(lengths[:k] ** 2 - lengths[k] ** 2)
    left = np.maximum(1 / own - (columns**2).sum(axis=1), 0)

    unit = np.sqrt(own)[:, None]
    columns = _with_total(columns * unit, _covariance_sum(root.T * unit))
    columns[:, :k] *= np.sqrt(_volatilities(scores, axes, evened))
    columns /= np.sqrt((columns**2).sum(axis=1) + left * own + 1e-300)[:, None]
    even = np.sign(columns[:, 0]) * np.abs(columns[:, 0]).mean()
    columns[:, 0] *= np.sqrt(1 - EVEN_SHARE)
    return np.c_[columns, np.sqrt(EVEN_SHARE) * even]


def _covariance_sum(columns: np.ndarray) -> float:
    """Over all pairs of different series."""
    return float((columns.sum(axis=0) ** 2).sum() - (columns**2).sum())


def _with_total(columns: np.ndarray, wanted: float) -> np.ndarray:
    """With that `_covariance_sum`: a correlation too faint for any direction decides a wide panel's total."""
    p = len(columns)
    lacking = wanted - _covariance_sum(columns)
    means = columns.mean(axis=0)
    kept = np.clip(1 + lacking / (p * (p - 1) * means @ means + 1e-300), 0, 1)
    return np.c_[columns - (1 - np.sqrt(kept)) * means, np.full(p, np.sqrt(max(lacking, 0) / (p * (p - 1))))]


def _volatilities(scores: np.ndarray, axes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each direction's latest variance over its usual one, against the same of the series' own noise."""
    squares = (scores @ axes.T) ** 2
    squares = np.c_[squares, np.maximum((scores**2).sum(axis=1) - squares.sum(axis=1), 0)] + 1e-300
    latest = np.average(squares, axis=0, weights=FAST_DECAY ** np.arange(len(scores))[::-1])
    logs = np.log(latest / np.average(squares, axis=0, weights=weights))
    logs = logs[:-1] - logs[-1]
    return np.exp(logs**3 / (logs**2 + 1))  # a small change is mostly chance
