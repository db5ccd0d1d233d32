"""What the model says about the rows that it has seen."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ssfactor._checks import check_integer, check_probability, listing
from ssfactor._track import Track
from ssfactor.data.panel import factor_names
from ssfactor.estimates import Parameters
from ssfactor.estimation.weights import lag_weights
from ssfactor.prediction import Prediction, relabelled
from ssfactor.statespace.collapse import Weights, collapse
from ssfactor.statespace.filtering import next_state, regression_fit
from ssfactor.statespace.mlemodel import from_collapsed
from ssfactor.statespace.volatility import unit_quantile


class Factors:
    """The factors at each row, with their standard errors. Smoothing is done when first asked for."""

    def __init__(self, track: Track) -> None:
        self._track = track

    def _table(self, values: np.ndarray) -> Any:
        track = self._track
        return track.fit.labels.table(values[-len(track.y) :], track.index, factor_names(values.shape[1]))

    @property
    def filtered(self) -> Any:
        """The expectation given the data up to each row."""
        return self._table(self._track.rows.filtered.factors)

    @property
    def filtered_se(self) -> Any:
        """The standard errors of `filtered`."""
        return self._table(_standard_errors(self._track.rows.filtered.factor_cov))

    @property
    def smoothed(self) -> Any:
        """The expectation given all the data."""
        return self._table(self._track.smoothed.factors)

    @property
    def smoothed_se(self) -> Any:
        """The standard errors of `smoothed`."""
        return self._table(_standard_errors(self._track.smoothed.factor_cov))

    def fixed_lag(self, lag: int) -> Prediction:
        """Smooth only the last ``lag + 1`` rows, at a cost that does not grow with the history.

        The first row of the result is the fixed-lag estimate, and the last is the filtered one. It reaches
        back at least 23 rows, also after `FactorResults.extend`.
        """
        track, n = self._track, check_integer("lag", lag) + 1
        if n > len(track.panel.y):
            raise ValueError(
                f"lag={lag} reaches before the rows that these results hold: use at most "
                f"{len(track.panel.y) - 1}, or keep the history with append()."
            )
        tail = track.tail()
        smoothed = (tail if n <= len(tail.y) else track).smoothed
        labels = relabelled(track.fit.labels, factor_names(track.fit.params.k_factors))
        sd = _standard_errors(smoothed.factor_cov[-n:])
        return Prediction(labels, track.panel.index[-n:], smoothed.factors[-n:], sd, np.inf)

    def plot(self, factor: Any = 0, *, smoothed: bool = True, ax: Any = None) -> Any:
        """Draw one factor, by position or name, with its band. Returns the matplotlib axes."""
        from ssfactor.plots.series import factor_band

        names = factor_names(self._track.fit.params.k_factors)
        if factor not in names and factor not in range(len(names)):
            raise ValueError(f"factor={factor!r} is not a factor. This model has {listing(names) or 'none'}.")
        j, kind = names.get_loc(factor) if factor in names else factor, "smoothed" if smoothed else "filtered"
        mean, se = (np.asarray(getattr(self, name))[:, j] for name in (kind, f"{kind}_se"))
        return factor_band(f"{names[j]}, {kind}", self._track.index, mean, se, ax)

    def __repr__(self) -> str:
        return (
            f"<{self._track.fit.params.k_factors} factors: see filtered, smoothed, filtered_se, smoothed_se>"
        )


@dataclass(frozen=True)
class Imputation:
    """The panel with its gaps filled.

    Attributes
    ----------
    filled
        The data, with each missing value's expectation given all of it.
    se
        The standard errors, which are zero where the value was observed.
    """

    filled: Any
    se: Any


@dataclass(frozen=True)
class Surprise:
    """How far each row and cell fell from its one-step forecast.

    Attributes
    ----------
    rows : DataFrame
        For each date: the `score`, which is the errors' squared Mahalanobis length over the `count` of
        values and so averages 1; its `pvalue`; and whether that makes the row an `outlier`.
    cells
        Each error over its standard deviation.
    outliers : DataFrame
        The cells beyond the threshold, largest first: date, series, actual, predicted and score.
    """

    rows: pd.DataFrame
    cells: Any
    outliers: pd.DataFrame


class InSample(Parameters):
    """The part of `FactorResults` that describes its rows."""

    _track: Track

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return len(self._track.y)

    @property
    def endog(self) -> Any:
        """The data."""
        return self._fit.labels.table(self._track.y, self._track.index)

    @property
    def exog(self) -> Any:
        """The regressors, or None."""
        track, labels = self._track, self._fit.labels
        return (
            labels.table(track.panel.z[track.hidden :], track.index, labels.regressors)
            if len(labels.regressors)
            else None
        )

    @cached_property
    def _llf_obs(self) -> np.ndarray:
        scaling = self._fit.scaling
        units = np.log(np.where(scaling.varies, scaling.scale, 1))
        return self._track.efficient().rows.filtered.llf - self._scored() @ units

    def _scored(self) -> np.ndarray:
        """The cells that the likelihood covers."""
        track = self._track
        rows = np.arange(track.end.state.rows - self.nobs, track.end.state.rows)
        return ~np.isnan(track.y) & self._fit.scaling.varies & (rows >= self._fit.params.burn)[:, None]

    @property
    def llf_obs(self) -> Any:
        """Each row's part of `llf`."""
        return self._fit.labels.vector(self._llf_obs, self._track.index)

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood of the data in its own units, at constant volatility.

        It is conditional on the regressors, and on the first rows if they are needed as lags.
        """
        return float(self._llf_obs.sum())

    def _one_step(self) -> tuple[np.ndarray, np.ndarray]:
        rows, scaling = self._track.rows, self._fit.scaling
        variance = rows.filtered.variance if rows.ratios is None else rows.filtered.variance * rows.ratios
        return scaling.restore(rows.filtered.predicted), np.sqrt(variance) * scaling.scale

    @property
    def fittedvalues(self) -> Any:
        """The one-step forecasts. First rows that are needed as lags are forecast by the series' mean."""
        return self._fit.labels.table(self._one_step()[0], self._track.index)

    @property
    def resid(self) -> Any:
        """The data less `fittedvalues`."""
        return self._fit.labels.table(self._track.y - self._one_step()[0], self._track.index)

    @property
    def factors(self) -> Factors:
        """The filtered and smoothed factors."""
        return Factors(self._track)

    def impute(self) -> Imputation:
        """Fill the gaps in the data, with standard errors."""
        track, scaling, labels = self._track, self._fit.scaling, self._fit.labels
        smoothed, missing = track.smoothed, np.isnan(track.y)
        variance = smoothed.variance[track.hidden :] * (1 if track.rows.ratios is None else track.rows.ratios)
        filled = np.where(missing, scaling.restore(smoothed.filled[track.hidden :]), track.y)
        se = np.where(missing, np.sqrt(np.maximum(variance, 0)) * scaling.scale, 0)
        return Imputation(labels.table(filled, track.index), labels.table(se, track.index))

    def surprise(self, alpha: float = 0.001) -> Surprise:
        """Score each row and cell against its one-step forecast.

        Parameters
        ----------
        alpha : float
            The share of ordinary rows, and of ordinary cells, that are flagged.
        """
        alpha, track, labels = check_probability("alpha", alpha), self._track, self._fit.labels
        (mean, sd), scored, df = self._one_step(), self._scored(), track.df
        cells = np.divide(track.y - mean, sd, out=np.full(mean.shape, np.nan), where=scored)
        count, ratios = scored.sum(axis=1), track.rows.ratios
        some = np.where(count > 0, count, np.nan)
        score = track.efficient().rows.filtered.distance / some
        if ratios is None:
            pvalue = special.chdtrc(some, score * some)
        else:
            score *= (scored / ratios).sum(axis=1) / some
            pvalue = special.fdtrc(some, df, score * df / (df - 2))
        rows = pd.DataFrame(
            {"score": score, "count": count, "pvalue": pvalue, "outlier": pvalue < alpha}, track.index.view()
        )
        t, i = np.nonzero(np.abs(cells) > unit_quantile(1 - alpha / 2, df))
        order = np.argsort(-np.abs(cells[t, i]), kind="stable")
        t, i = t[order], i[order]
        found = {"actual": track.y[t, i], "predicted": mean[t, i], "score": cells[t, i]}
        outliers = pd.DataFrame({"date": track.index[t], "series": labels.series.to_flat_index()[i]} | found)
        return Surprise(rows, labels.table(cells, track.index), outliers)

    def plot_diagnostics(self, series: Any = None, *, ax: Any = None) -> Any:
        """Draw the standardised one-step errors over time, their quantiles and their autocorrelation.

        Parameters
        ----------
        series : name or int, optional
            By default, all series together.
        ax : three matplotlib axes, optional
            They are returned.
        """
        from ssfactor.plots.canvas import plain
        from ssfactor.plots.series import diagnostics

        track, errors, title = self._track, np.asarray(self.surprise().cells), "all series"
        if series is not None:
            i = self._fit.labels.locate(series, "series")
            errors, title = errors[:, [i]], plain(self._fit.labels.series[i], 20)
        return diagnostics(title, track.index, errors, lambda q: unit_quantile(q, track.df), ax)

    @property
    def statespace(self) -> Any:
        """statsmodels' results for the factors' system, whose ``model`` is a `FactorStateSpace`.

        None if there are no factors. Its states are `factors`, exactly unless a lag of y is missing: such
        a lag enters at its smoothed value, and its variance is added to the noise. statsmodels' objects
        can be changed, so each use builds a new one: keep it in a variable.
        """
        track, params = self._track, self._fit.params
        if params.k_factors == 0:
            return None
        mark = track.mark_before(track.hidden)
        y, design, _ = (x[track.hidden :] for x in track.inputs(track.start, track.panel))
        weights = self._scored().astype(float)
        if mark.state.cells or (np.isnan(y) & params.lags.matter).any():
            filled, doubt = track.smoothed.filled[track.hidden :], track.smoothed.variance
            doubt = np.pad(doubt, ((params.lags.depth, 0), (0, 0)))[track.hidden :]
            weights *= lag_weights(params.lags, doubt, params.noise, len(y))
        else:
            filled = np.nan_to_num(y)
        resid = filled - regression_fit(params, mark.state, filled, design)
        complete = collapse(params, resid[:1], None).design[0]
        index = _for_statsmodels(track.index.copy(deep=True)) if self._fit.labels.pandas else None
        model = from_collapsed(collapse(params, resid, Weights(weights)), complete, params.dynamics, index)
        if mark.state.rows:
            model.ssm.initialize_known(*next_state(params, mark.state))
        estimable = self.nobs > 2 * params.dynamics.k_states + params.k_factors
        return model.smooth(model.start_params, cov_type="opg" if estimable else "none")


def _for_statsmodels(index: pd.Index) -> pd.Index:
    """statsmodels can forecast only from an index that says what comes next."""
    if isinstance(index, pd.DatetimeIndex) and index.freq is None and len(index) > 2:
        index = pd.DatetimeIndex(index, freq="infer")
    known = isinstance(index, pd.RangeIndex | pd.PeriodIndex) or getattr(index, "freq", None) is not None
    return index.copy() if known else pd.RangeIndex(len(index))


def _standard_errors(cov: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(np.einsum("tii->ti", cov), 0))
