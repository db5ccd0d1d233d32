"""The model that users build."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ssfactor._utils.checks import check_choice, check_integer
from ssfactor._utils.progress import iteration_counter
from ssfactor.api.results import FactorResults
from ssfactor.api.spelling import translating
from ssfactor.data.aggregation import check_aggregation
from ssfactor.data.columns import Columns
from ssfactor.data.holidays import check_holidays
from ssfactor.data.panel import excluded_dates
from ssfactor.data.regressor_tables import read_tables
from ssfactor.data.transforms import Transform, as_modelled, names_by_column
from ssfactor.model.fitting import fit_model
from ssfactor.terms.bounds.fit import stated_bounds
from ssfactor.terms.factors.blocks import check_blocks
from ssfactor.terms.feasibility import check_feasible, check_modelled
from ssfactor.terms.settings import (
    Settings,
    check_count,
    check_fit_options,
    check_own_lags,
    check_penalty,
    check_seasonal,
    check_together,
    with_structure,
)
from ssfactor.terms.surprises.alerts import reported
from ssfactor.terms.task import FitTask
from ssfactor.terms.transform.differences import as_stated


class FactorModel:
    """A regression, plus a few dynamic factors, plus noise that may be stronger than the factors.

    ``y_t = c + B z_t + lags of y + A x_t + u_t``, where the factors ``x_t`` follow a VAR and the white
    noise ``u_t`` has covariance ``W W' + diag(D)``. Every "auto" is decided from the data given here,
    and shown by the results' ``summary()``. Each option sets its own term and no other. `gao_tsay` gives
    the paper's model.

    Parameters
    ----------
    endog : DataFrame, Series or array
        The series, one in each column. NaN marks a missing value. Or a long frame with the columns
        unique_id, ds and y, whose other columns are regressors that may differ by series.
    exog : DataFrame, Series or array, optional
        Regressors, with the same rows: numbers, flags and categories. There may be more of them than rows.
        A long frame gives each series its own. Gaps are filled, with a warning.
    k_factors : int or {"auto", "ratio", "bai-ng"}
        The number of dynamic factors, which may be 0. "auto" tests until what is left is white noise,
        and stops at 8. The others are the rules of Lam and Yao and of Bai and Ng.
    k_spikes : int or "auto"
        The number of strong directions in the noise: the columns of W.
    factor_order : int, "auto" or mapping
        The order of the factors' VAR. With `factors`, a mapping gives each block an independent VAR of that
        order, or of order 1 if it is left out. A tuple of blocks as a key shares one.
    own_lags : int, list of int or "auto"
        How many of its own lags each series has, or which. They are shrunk towards the panel's pattern.
    cross_lags : int
        How many lags of the other series the Lasso may pick from.
    exog_lags : int
        How many lags of `exog` are regressors too.
    seasonal : "auto", None, float or list of float
        "auto" tests for the calendar's cycles, and looks for others. Numbers are periods, in rows.
    penalty : {"auto", "lasso", None} or float
        "auto" keeps and shrinks up to 15 regressors, and lets the Lasso pick among more. "lasso" always
        picks, and a number is the paper's lambda for standardised data. None neither picks nor shrinks.
    volatility : {"auto", True, None}
        Whether interval widths follow recent errors, with Student tails, and turbulent rows count for
        less in estimation. "auto" turns this on unless the errors look like a constant Gaussian.
    standardize : bool
        Whether to give the series equal weight, so that their units do not matter. Results are in the
        units of the data either way.
    exclude : date, slice, or list of these, optional
        Rows to leave out of estimation, such as ``slice("2020-03", "2020-12")``. They are still filtered.
    trend : {"auto", None, "level", "damped"}
        Whether each series has a level that moves, or also a slope that is damped towards its long-run
        drift. "auto" gives them to series that wander. Beside slower series, cross lags or AR(1) errors,
        the model takes differences instead.
    bounds : "auto", None, (lower, upper), or a mapping from series to such pairs
        The values that a series can take, with None for no limit. "auto" puts a floor at zero under series
        that were never negative, and a floor or ceiling where values pile up, unless ``volatility=None``. A
        mapping leaves the series that it omits to "auto".
    transform : str, int or mapping, optional
        Logs and differences to take of `endog`, as in `transform_panel`. The model keeps them: it takes
        levels, here and later, and its forecasts, fitted values, imputations, news and `bounds` are of
        levels. Its estimates, likelihood, factors, responses and decompositions are of the transformed
        series. `exog` has the rows of `endog`, and is not transformed. The results start after the rows
        that differences use up. A slower series is differenced at its own frequency.
    endog_quarterly : DataFrame or Series, optional
        Quarterly series beside months, weeks or days. Each value stands on its quarter's last row.
    aggregation : {"growth", "sum", "mean", "last"}, or a mapping from series to these, optional
        How a series that is seen once a period, such as a month, sums up its rows. "growth", the default
        of `endog_quarterly`, is the growth of the period's mean on that of the period before.
    factors : mapping, optional
        For each series, the names of the blocks of factors that it loads on. `k_factors` is then the number
        in each block, or a mapping by block; by default, one.
    idiosyncratic_ar1 : bool
        Whether each series has an AR(1) error in place of own lags. The factors are then the common
        cycle itself, and not its shocks.
    past_exog : name or list of names, optional
        The regressors whose future is unknown. Only their lags are used, and forecasts do not need them.
    holidays : str or mapping, optional
        A country such as "DE", a region such as "DE-BY", or one of these (or None) for each series. Its
        public holidays, and the days around them, get effects. Forecasts need no `exog` for them.
    effects : {"auto", "linear", "additive", "multiplicative"}
        How regressors, holidays and seasons act. "linear" is the regression above. The last two let responses
        curve and depend on the calendar, and forecast zero where a series is closed. "auto" takes whichever
        fits clearly best. Regressors that all series share stay linear if `penalty` or `exog_lags` is given,
        and beside slower series unless there are `holidays` or regressors by series.
    absent : {"auto", "missing", "zero"}
        What it means that a long frame has no row for a series at a date, here and in new rows. Many tables
        of sales leave their zeros out. "auto" takes that to be so if the series that lack rows often sell one
        unit and never none. A row whose value is NaN is missing either way.
    target : str, optional
        The column of `endog` to forecast. The others, beside the ids and the dates, are regressors. Rows
        after its last value are their future, and are left out: give `get_forecast` the same table as `exog`.
    series_column : str or list of str, optional
        The columns that name each row's series. By default, those that tell the rows of a date apart.
    date_column : str, optional
        The column of dates. The model remembers these three, also when saved, for later tables.
    own_past : {"auto", None}
        Whether to average the filter's forecasts with those of a regression on each series' own past, such as
        the same hour in recent weeks and the same weekday a year ago. "auto" does so for weekly and finer
        rows, if it clearly did better in training, unless ``volatility=None``.

    Examples
    --------
    >>> results = FactorModel(y, z).fit()  # doctest: +SKIP
    >>> results.get_forecast(12).conf_int(alpha=0.1)  # doctest: +SKIP
    """

    @translating
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        k_factors: int | str | Mapping[str, int] = "auto",
        k_spikes: int | str = "auto",
        factor_order: int | str | Mapping[Any, int] = "auto",
        own_lags: int | Sequence[int] | str = "auto",
        cross_lags: int = 0,
        exog_lags: int = 0,
        seasonal: float | Sequence[float] | str | None = "auto",
        penalty: float | str | None = "auto",
        volatility: bool | str | None = "auto",
        standardize: bool = True,
        exclude: Any = None,
        trend: str | None = "auto",
        bounds: Any = "auto",
        transform: Transform | None = None,
        endog_quarterly: Any = None,
        aggregation: Any = None,
        factors: Any = None,
        idiosyncratic_ar1: bool = False,
        past_exog: Any = None,
        holidays: str | Mapping[Any, str | None] | None = None,
        effects: str = "auto",
        absent: str = "auto",
        target: str | None = None,
        series_column: str | Sequence[str] | None = None,
        date_column: str | None = None,
        own_past: str | None = "auto",
    ) -> None:
        by_block = isinstance(factor_order, Mapping)
        if by_block and factors is None:
            raise ValueError(
                f"factor_order={factor_order!r} is by block, but there are none. Pass factors, or a number."
            )
        rules = ("auto", "ratio", "bai-ng")
        settings = Settings(
            k_factors=check_count("k_factors", k_factors, 0, rules) if factors is None else "auto",
            k_spikes=check_count("k_spikes", k_spikes, 0),
            factor_order="auto" if by_block else check_count("factor_order", factor_order, 1),
            own_lags=check_own_lags(own_lags),
            cross_lags=check_integer("cross_lags", cross_lags),
            exog_lags=check_integer("exog_lags", exog_lags),
            seasonal=check_seasonal(seasonal),
            penalty=check_penalty(penalty),
            volatility=check_choice("volatility", volatility, ("auto", True, False, None)) or False,
            standardize=check_choice("standardize", standardize, (True, False)),
            trend=check_choice("trend", trend, ("auto", None, "level", "damped")),
            idiosyncratic_ar1=check_choice("idiosyncratic_ar1", idiosyncratic_ar1, (True, False)),
            effects=check_choice("effects", effects, ("auto", "linear", "additive", "multiplicative")),
            own_past=bool(check_choice("own_past", own_past, ("auto", None, False))),
        )
        columns = Columns.of(target, series_column, date_column)
        given = read_tables(endog, exog, past_exog, absent, endog_quarterly, columns, learn_blanks=True)
        labels = given.labels
        settings = replace(
            settings,
            aggregation=check_aggregation(aggregation, given, endog_quarterly),
            holidays=check_holidays(holidays, labels.series, labels.calendar),
        )
        check_together(settings)
        labels = replace(labels, slower=tuple(a.series for a in settings.aggregation))
        given = replace(given, labels=labels)
        kinds = () if transform is None else as_modelled(names_by_column(labels.series, transform))
        self._panel = given if set(kinds) <= {"none"} else as_stated(given, kinds, settings)
        excluded = excluded_dates(given, exclude)
        self._excluded = excluded[excluded.isin(self._panel.index)]
        self._scaling = check_feasible(self._panel, settings, self._excluded)
        modelled = check_modelled(self._scaling, settings)
        blocks = None
        if factors is not None:
            blocks = check_blocks(factors, k_factors, factor_order, labels, modelled)
        self._settings = with_structure(settings, blocks)
        self._bounds = stated_bounds(bounds, given)

    @classmethod
    def gao_tsay(cls, endog: Any, exog: Any = None, **options: Any) -> "FactorModel":
        """The paper's model: a linear regression, factors and noise, with every further term off.

        That is ``own_lags=0, seasonal=None, trend=None, volatility=None, effects="linear", own_past=None``.
        The `options` are those of `FactorModel`, and may turn any of these on again.
        """
        off = {"own_lags": 0, "seasonal": None, "trend": None, "volatility": None, "own_past": None}
        options = {**off, "effects": "linear", **options}
        return cls(endog, exog, **options)

    @translating
    def fit(
        self, method: str = "em", *, maxiter: int = 500, tolerance: float = 1e-4, progress: bool | None = None
    ) -> FactorResults:
        """Estimate the model.

        Parameters
        ----------
        method : {"em", "mle", "two-step"}
            "em" refines all of the pipeline's estimates by penalised likelihood. "mle" refines only the
            factors' dynamics, with statsmodels' optimiser. "two-step" keeps the paper's estimates, and
            filters the paper's estimate of the factors.
        maxiter : int
            The most iterations. Reaching it gives a `ConvergenceWarning`.
        tolerance : float
            EM stops when an iteration gains less than this for each observed value.
        progress : bool, optional
            Whether to show the stages and iterations on standard error. By default, if that is a terminal
            and the fit is long.
        """
        options = check_fit_options(method, maxiter, tolerance)
        with iteration_counter(progress, self._panel.y.size) as report:
            panel = self._panel
            task = FitTask(
                panel, panel, self._settings, options, self._excluded, self._scaling, self._bounds, report
            )
            sample = fit_model(task)
        return FactorResults(reported(sample))

    def __repr__(self) -> str:
        rows, p = self._panel.y.shape
        m = len(self._panel.labels.regressors) + len(self._panel.labels.by_series)
        return f"<FactorModel of {p} series with {m} regressors over {rows} rows: call fit()>"
