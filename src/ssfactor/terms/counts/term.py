"""Find the sparse counts, learn what they share, and hand their levels from the filter to their rates."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.arrays import seen_counts, seen_mean
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.parameters import Params
from ssfactor.terms.averaging import WEIGHT_HALF_LIFE, panel_shares, recency
from ssfactor.terms.counts.rates import DECAYS, LARGEST_SALE, RARE_SHARES, SparseCounts
from ssfactor.terms.interface import Facts, adjustment_from_start
from ssfactor.terms.task import FitTask

SPARSE_ZEROS = 0.25  # of the rows: about Syntetos and Boylan's line for intermittent demand
LEARNED_ROWS = 500
ENOUGH_SALES = 20  # to show anything that a rate does not
# The filter's squared errors over the rate's, for it to keep a series. Its own have hindsight.
FILTER_KEEPS = 0.7
FEW_UNITS = 5


def fit(task: FitTask) -> FitTask:
    model, y, design, _ = task.model
    sparse = _candidates(task)
    if not sparse.any():
        return task
    task = task.with_forecasts()
    assert task.forecasts is not None
    recent = slice(-LEARNED_ROWS, None)
    adjustment = adjustment_from_start(task.terms, task.given)[recent]
    values = np.where(np.isnan(task.panel.y), np.nan, task.given.y)[recent, sparse]
    if not (values > 0).any():
        return task
    counts = _prior(sparse, values)
    usual = _without_memory(model.params, sparse, y, design).offset(design[recent])
    exposure = counts.exposure(usual, adjustment, model.scaling)
    rates, fits, _ = counts.follow(counts.initial(), values, exposure)
    means = rates.mean * exposure

    rows = task.forecasts.rows[recent]
    theirs = adjustment.restored(model.scaling.restore(rows.predicted))[:, sparse]
    kept = _suit_a_rate(values, means, theirs)
    if not kept.any():
        return task

    # The shared level is learned from the errors that are left.
    series = counts.series[kept]
    rows.predicted[:, series] = counts.standardised(means, adjustment, model.scaling)[:, kept]
    rows.variance[:, series] = (rates.sd(means)[:, kept] * model.scaling.inverse[series]) ** 2 + 1e-12
    sparse[sparse] = kept
    allowed = (DECAYS[:-2, 0] == 1) | (task.settings.trend is not None)
    shares = np.zeros(len(allowed))
    shares[allowed] = panel_shares(fits[:-2][allowed][:, kept], counts.shares[:-2][allowed])
    counts = replace(_prior(sparse, values[:, kept]), shares=_with_rare(shares))
    if sparse.all():
        task = task.with_fit(own_past=None)
    assert model.accounts is not None
    params = _without_memory(model.params, sparse, y, design)
    return task.with_fit(slow_movers=counts, params=params, accounts=model.accounts.never_resting(sparse))


def _suit_a_rate(y: np.ndarray, by_rate: np.ndarray, by_filter: np.ndarray) -> np.ndarray:
    """Given both one-step forecasts: all but flags, and those that the filter clearly foretells better."""
    settled = slice(len(y) // 4, None)
    rate_loss, filter_loss = (np.nansum((y - mean)[settled] ** 2, axis=0) for mean in (by_rate, by_filter))
    is_flag = (np.fmax.reduce(y, axis=0) == 1) & (seen_mean(y) > SPARSE_ZEROS)
    unsuited = is_flag | (filter_loss < FILTER_KEEPS * rate_loss)
    return np.asarray(~unsuited | ((y > 0).sum(axis=0) < ENOUGH_SALES))


def _candidates(task: FitTask) -> np.ndarray:
    """Counts with many zeros that are no rests. One that cannot tell is taken for what most others are."""
    model = task.model.fit
    settings = task.settings
    bounds = model.bounds
    params = model.params
    automatic = settings.trend in ("auto", None) and settings.own_lags in ("auto", ())
    plain = params.collapsible and not params.lags.coupled and params.u2 is None and not task.given.levels
    if bounds is None or not (automatic and plain):
        return np.zeros(params.k_series, dtype=bool)
    y = np.where(np.isnan(task.panel.y), np.nan, task.given.y)[-LEARNED_ROWS:]
    sparse = (bounds.whole > 0) & (bounds.lower == 0) & ((y == 0).sum(axis=0) > SPARSE_ZEROS * seen_counts(y))
    # A launch has few rows beyond its rest, and an item that never sold has no sale.
    largest = np.fmax.reduce(y, axis=0)
    clear = (seen_counts(y) >= ENOUGH_SALES) & (largest > 0)
    few_units = (largest > 0) & (largest <= FEW_UNITS)
    return np.asarray(sparse & (clear | few_units | (2 * (sparse & clear).sum() > clear.sum())))


def _prior(sparse: np.ndarray, y: np.ndarray) -> SparseCounts:
    """From the rows of the sparse series, with even shares."""
    y = np.maximum(y, 0)
    y = np.minimum(y, LARGEST_SALE * np.median(y[y > 0]) if (y > 0).any() else 0)
    mean = seen_mean(y)
    sizes = np.maximum(seen_mean((y - mean) ** 2) / np.maximum(mean, 1e-9), 1)
    size = np.exp(np.average(np.log(sizes), weights=np.minimum((y > 0).sum(axis=0), ENOUGH_SALES) + 1e-9))
    weights = recency(len(y), WEIGHT_HALF_LIFE * len(y)) * ~np.isnan(y)
    rate = (np.nansum(weights * y / sizes) + 0.5) / (weights.sum() + 1)
    return SparseCounts(1 * sparse, float(rate), float(size), _with_rare(np.ones(len(DECAYS) - 2)))


def _with_rare(shares: np.ndarray) -> np.ndarray:
    return np.r_[shares / shares.sum() * (1 - RARE_SHARES.sum()), RARE_SHARES]


def _without_memory(params: Params, sparse: np.ndarray, y: np.ndarray, design: np.ndarray) -> Params:
    """The sparse series keep their regression and fixed seasons, around their means."""
    keep = ~sparse
    params = replace(params, lags=replace(params.lags, own=params.lags.own * keep[:, None]))
    if (memory := params.memory) is not None:
        patterns = tuple(replace(pattern, share=pattern.share * keep) for pattern in memory.patterns)
        memory = replace(memory, gains=memory.gains * keep[:, None], drift=memory.drift * keep)
        params = replace(params, memory=replace(memory, patterns=patterns))
    offset = np.where(np.isnan(y), np.nan, params.offset(design))
    return replace(params, intercept=params.intercept - sparse * seen_mean(offset))


def describe(sample: FilteredSample) -> Facts:
    counts = sample.fit.slow_movers
    if counts is None:
        return []
    return [("Slow movers", f"{len(counts.series)} series: negative binomial, with a rate that moves (auto)")]
