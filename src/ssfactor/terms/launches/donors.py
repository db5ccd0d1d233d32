"""Which series a new one starts from, and what it must not take over from that donor."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssfactor._utils.arrays import seen_mean
from ssfactor.data.levels import given_values
from ssfactor.data.panel import Labels
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.effects.parameters import Effects
from ssfactor.terms.interface import TermState
from ssfactor.terms.launches.sizing import rescaled
from ssfactor.terms.launches.term import AGES, YOUTH, Launches


def with_launches(sample: FilteredSample) -> FilteredSample:
    """With the term, if it has none yet."""
    if sample.fit.term(Launches):
        return sample
    p = len(sample.fit.counts)
    term = Launches(np.full(p, np.nan), np.zeros(p, np.int64), np.zeros((3, p)), *np.zeros((2, AGES, p)))
    start, end, *recent = (
        replace(at, terms=(*at.terms, TermState())) for at in (sample.start, sample.end, *sample.recent)
    )
    fit = replace(sample.fit, terms=(*sample.fit.terms, term))
    return replace(sample, fit=fit, start=start, recent=tuple(recent), end=end)


def typical_sizes(sample: FilteredSample) -> np.ndarray:
    """Of each series' latest values other than zero."""
    sizes = np.abs(given_values(sample.panel)[-YOUTH:])
    return seen_mean(np.where(sizes > 0, sizes, np.nan)) + 1e-100


def choose_donors(
    sample: FilteredSample, labels: Labels, z: np.ndarray, series: np.ndarray, sizes: np.ndarray
) -> list[int]:
    """For those `series` of `labels`: of the ones that share most ids and attributes, the nearest in size.

    `z` is a row of regressors. An id counts the more, the fewer series have it.
    """
    fit = sample.fit
    p = len(fit.counts)
    names = labels.series
    traits = [names.get_level_values(k) for k in range(names.nlevels)]
    traits += [z[r.columns] for r in labels.all_regressors if r.static]
    codes = np.array([pd.factorize(trait)[0] for trait in traits])
    # A series that was fitted and is alive is a better donor than any other.
    joined = ~np.isnan(launches.first) if (launches := fit.term(Launches)) else False
    flaws = np.where(fit.estimated, 1 * joined + (sample.silent | sample.dormant), np.inf)
    logs = np.log(typical_sizes(sample))
    donors = []
    for i, size in zip(series, sizes):
        shared = codes[:, :p] == codes[:, [i]]
        kinship = np.log((p + 1) / (shared.sum(axis=1) + 1)) @ shared
        donors.append(int(np.lexsort([np.abs(logs - np.log(size + 1e-100)), -kinship, flaws])[0]))
    return donors


def launch(sample: FilteredSample, series: np.ndarray, z: np.ndarray, ratios: np.ndarray) -> FilteredSample:
    """Make those `series` young, which are so far copies of their donors.

    They have the first regressors `z`, and `ratios` to their donors' sizes. Arrays change in place.
    """
    fit = sample.fit
    panel = sample.panel
    launches = fit.term(Launches)
    assert launches is not None
    prior = np.array([fit.scaling.centre, fit.scaling.scale, fit.params.noise])[:, series]
    if panel.levels is not None:  # one level has no difference, but says how large differences will be
        in_units = np.char.startswith(panel.levels.kinds, "diff")[series] & (ratios > 0)
        prior[:2] *= np.where(in_units, ratios, 1)
    launches.prior[:, series] = prior
    # A slow mover needs no sizing, as its rate starts from the panel's and follows its rows.
    launches.first[series] = np.where(fit.dense[series], np.inf, -np.inf)
    launches.young[series] = fit.dense[series]
    if fit.slow_movers and sample.start.rates:
        for sums, initial in zip(vars(sample.start.rates).values(), vars(fit.slow_movers.initial()).values()):
            sums[:, series] = initial[:, series]
    if sample.start.errors:
        sample.start.errors.cells[:, series] = np.nan
    _own_regressors(sample, series, z)

    auto = series[np.isnan(fit.stated_bounds[series, 0])]
    for bounds in filter(None, (fit.bounds, fit.level_bounds)):  # only a floor at zero carries over
        bounds.lower[auto] = np.where(bounds.lower[auto] >= 0, 0, -np.inf)
        bounds.upper[auto] = np.inf
    if sample.past is not None:
        sample.past[..., series] = [[np.nan], [0]]
    if presence := sample.start.presence:
        presence.age[series] = presence.gap[series] = np.nan
        presence.longest[series] = 0
    return replace(sample, fit=rescaled(fit, list(series), *prior))


def _own_regressors(sample: FilteredSample, series: np.ndarray, z: np.ndarray) -> None:
    """Attributes, and numbers such as prices that count from each series' own mean, stand at `z`."""
    fit = sample.fit
    paths = fit.paths
    effects = fit.term(Effects)
    if effects is None or paths is None:
        return
    for regressor, fitted in effects.by_regressor(fit.labels):
        has_own_mean = fitted is not None and len(fitted.driver.centre) > 1
        if not (regressor.static or has_own_mean):
            continue
        known = series[~np.isnan(z[regressor.columns][series])]
        columns = regressor.columns.start + known
        values = z[columns]
        if fitted and has_own_mean:
            driver = fitted.driver
            change = driver.standardised(values, known) * driver.scale
            driver.centre[known] += change
            paths.spread[columns] *= np.exp(change * driver.logged)
        guessed = sample.panel.guessed_cells[:, columns]
        sample.panel.z[:, columns] = np.where(guessed, values, sample.panel.z[:, columns])
        paths.pattern[:, columns] = paths.growth[columns] = 0
        paths.pattern[0, columns] = paths.ends[:, columns] = values
        paths.usual[columns] = np.where(np.isnan(paths.usual[columns]), np.nan, values)
