"""The trend of a model that cannot have own memory: it takes differences, or those of logs, of what wanders.

A slower series is tied to sums of the faster ones, and that holds of their changes far better than of their
levels. So do cross lags, and the common cycle that AR(1) errors leave.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.aggregation import Aggregation, check_period_ends
from ssfactor.data.levels import as_given, transformed
from ssfactor.data.panel import MIN_ROWS, Panel
from ssfactor.data.scaling import Scaling
from ssfactor.terms.feasibility import usable_values
from ssfactor.terms.settings import Settings
from ssfactor.terms.surprises.training_jumps import ASIDE, gross_errors
from ssfactor.terms.transform.level_filter import logged
from ssfactor.terms.trend.wandering import ONE_SERIES_WANDERS, PANEL_WANDERS, wander_evidence

SMOOTH = 0.5  # the autocorrelation above which differences vary less than the series does
TIED = 0.7  # the correlation of changes at which a slower level is treated as its faster series is
NEAR_ZERO = 0.5  # a series that has ever fallen to this share of its last value may reach zero


def as_stated(given: Panel, kinds: tuple[str, ...], settings: Settings) -> Panel:
    """The panel under these transforms. Differences that the model chose cost the results no row."""
    p = len(kinds)
    return transformed(given, kinds, settings.periods(p), settings.units(p), whole=settings.differenced)


def with_differences(panel: Panel, settings: Settings, excluded: pd.Index) -> tuple[Panel, Settings]:
    """Both as they are, unless such a model has a trend and no transform has been taken."""
    asked = settings.trend in ("level", "damped")
    if not settings.trend_by_differences or settings.trend is None:
        return panel, settings
    y = usable_values(panel, excluded)
    own_rows = [values[~np.isnan(values)] for values in np.where(gross_errors(y, ASIDE), np.nan, y).T]
    wanders = Scaling.of(y).varies if asked else _wandering(own_rows, settings.slow(y.shape[1]))
    if not wanders.any():
        return panel, settings
    if panel.levels is not None:
        if asked:
            raise ValueError(
                f"trend={settings.trend!r} cannot go with transform= beside slower series, cross lags or "
                "AR(1) errors, where a trend means differences. Leave one out."
            )
        warn(
            f"endog still wanders in {listing(panel.labels.series[wanders])}. In this model, "
            "transform= takes the place of a trend: give these 'diff' or 'logdiff', or leave it out."
        )
        return panel, settings
    for slower in settings.aggregation:
        if not asked and slower.kind != "growth" and (twin := _closest(y, slower, settings)) is not None:
            wanders[slower.series] = wanders[twin]
    if not wanders.any():
        return panel, settings
    kinds = ["none"] * len(wanders)
    for i in np.flatnonzero(wanders):
        kinds[i] = "logdiff" if _grows_in_logs(own_rows[i]) and not (panel.y[:, i] <= 0).any() else "diff"
    aggregations = tuple(replace(a, differenced=bool(wanders[a.series])) for a in settings.aggregation)
    settings = replace(settings, aggregation=aggregations, differenced=True)
    return as_stated(panel, tuple(kinds), settings), settings


def undifferenced(panel: Panel, settings: Settings) -> tuple[Panel, Settings]:
    """Both as they were before `with_differences`."""
    if not settings.differenced:
        return panel, settings
    aggregations = tuple(replace(a, differenced=False) for a in settings.aggregation)
    return as_given(panel), replace(settings, aggregation=aggregations, differenced=False)


def _wandering(own_rows: list[np.ndarray], slow: np.ndarray) -> np.ndarray:
    """None unless most series or a slower one clearly do. In a panel of levels, a hint is then enough."""
    evidence = np.full(len(slow), -np.inf)
    for i, values in enumerate(own_rows):
        if len(values) > MIN_ROWS and np.ptp(values):
            x = Scaling.of(values[:, None]).standardise(values[:, None])
            if np.mean(x[1:] * x[:-1]) > SMOOTH:
                evidence[i] = wander_evidence(x)[0]
    clear = evidence > ONE_SERIES_WANDERS
    if np.mean(evidence > ONE_SERIES_WANDERS / 2) > PANEL_WANDERS:
        return evidence > 0
    return clear & clear[slow].any()


def _closest(y: np.ndarray, aggregation: Aggregation, settings: Settings) -> int | None:
    """The faster series whose level the slower one follows from period to period, if there is one."""
    rows = np.flatnonzero(~np.isnan(y[:, aggregation.series]))
    fast = np.flatnonzero(~settings.slow(y.shape[1]))
    lengths = np.minimum(np.diff(rows, prepend=-1), aggregation.most_rows)
    own = y[rows, aggregation.series] / (lengths if aggregation.kind == "sum" else 1)
    frame = pd.DataFrame(y[:, fast])
    spans = np.where(aggregation.kind == "last", 1, lengths)
    means = pd.DataFrame([frame[t + 1 - n : t + 1].mean() for t, n in zip(rows, spans)])[1:]
    if len(means) <= MIN_ROWS:
        return None
    with np.errstate(invalid="ignore", divide="ignore"):
        closeness = np.nan_to_num(means.diff().corrwith(pd.Series(own).diff()).abs())
    return int(fast[closeness.argmax()]) if closeness.max() > TIED else None


def _grows_in_logs(values: np.ndarray) -> bool:
    """Whether it keeps well above zero, and its changes are likelier in logs, as Laplace errors."""
    if len(values) < 3 or values.min() <= 0 or (values[1:] < NEAR_ZERO * values[:-1]).any():
        return False
    plain, logs = (np.abs(d - np.median(d)).mean() for d in (np.diff(values), np.diff(np.log(values))))
    return bool(logs * np.exp(np.log(values[1:]).mean()) < plain)


def checked(settings: Settings, held: Panel, new: Panel) -> Panel:
    """`new`, which is in the user's terms, if the model that has the rows `held` can take it."""
    check_period_ends(settings.aggregation, new)
    if not settings.differenced or held.levels is None:
        return new
    bad = (new.y <= 0) & logged(held.levels.kinds)
    if bad.any():
        t, i = np.argwhere(bad)[0]
        raise ValueError(
            f"endog has {new.y[t, i]:g} for {listing([new.labels.series[i]])} at {new.index[t]}, but the "
            "model takes its log, as it was always positive. Make it NaN if it is an error, or else fit a "
            "new model."
        )
    return new
