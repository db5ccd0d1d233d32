"""The results' methods for other rows."""

from typing import Any, Self

from ssfactor.api.estimates import DescribedResults
from ssfactor.api.spelling import translating
from ssfactor.forecasting.watching import monitor
from ssfactor.model import updating
from ssfactor.model.joining import dropped
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.surprises.alerts import reported


class UpdatableResults(DescribedResults):
    """Results that also take in data."""

    def _after(self, sample: FilteredSample) -> Self:
        return type(self)(reported(sample, self._sample))

    @translating
    def extend(self, endog: Any, exog: Any = None, *, endog_quarterly: Any = None) -> Self:
        """Filter later rows, at a cost that does not depend on the history. The results cover them alone.

        Parameters
        ----------
        endog : DataFrame, Series or array
            One row or many, with NaN for gaps. Columns are matched by name. A Series is one row, dated by
            its name. A skipped period counts as a missing row. A series that the model lacks joins it, with
            a warning: it takes the estimates of one of its kind, at the size that its own rows show.
        exog : DataFrame, Series or array, optional
            The regressors for those rows, if the model has any.
        endog_quarterly : DataFrame or Series, optional
            Quarterly values. Those of quarters that have ended already are taken in as by `update`.
        """
        sample, rows = updating.next_rows(self._sample, endog, exog, endog_quarterly, may_join=True)
        return self._after(updating.continued(sample, rows, keep=False))

    @translating
    def append(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool | str = False,
        fit_kwargs: dict[str, Any] | None = None,
        *,
        endog_quarterly: Any = None,
    ) -> Self:
        """Add later rows, as in `extend`, and keep the earlier ones.

        Parameters
        ----------
        endog, exog, endog_quarterly
            As in `extend`.
        refit : bool
            Whether to fit again to all rows, as a new `FactorModel` with the same arguments would. Every
            automatic choice is made again; `exclude` stands for the dates that it first matched. "full" is
            the same as True.
        fit_kwargs : dict, optional
            Arguments of `FactorModel.fit`, for the refit.
        """
        sample, rows = updating.next_rows(
            self._sample, endog, exog, endog_quarterly, may_join=True, refit=refit
        )
        return self._after(updating.appended(sample, rows, refit, fit_kwargs))

    @translating
    def apply(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool | str = False,
        fit_kwargs: dict[str, Any] | None = None,
        *,
        endog_quarterly: Any = None,
    ) -> Self:
        """Filter another sample of the same series from its start. The arguments are those of `append`."""
        return self._after(updating.applied(self._sample, endog, exog, endog_quarterly, refit, fit_kwargs))

    def update(self, endog: Any = None, exog: Any = None, *, endog_quarterly: Any = None) -> Self:
        """Take in late and revised values, and any later rows, without refitting.

        Doing it twice changes nothing. It reaches all rows that the results hold, which after `extend` are
        at least the last 24. With ``transform=``, a revised level revises the later differences too.

        Parameters
        ----------
        endog : DataFrame or Series
            Dated values of any of the series. NaN leaves a value as it was. A Series is one row, named by
            its date, or one series, named as its column is.
        exog : DataFrame or Series, optional
            Revised regressors, and those of any later rows.
        endog_quarterly : DataFrame or Series, optional
            Values of the quarterly series. With it, `endog` may be left out.
        """
        return self._after(updating.revised(self._sample, endog, exog, endog_quarterly))

    def drop(self, series: Any) -> Self:
        """The results without some series, such as items that are no longer sold. Nothing is estimated again.

        Parameters
        ----------
        series : name or list of names
            A name of several ids is a tuple.
        """
        return type(self)(dropped(self._sample, series))

    def monitor(self, last: int = 8, alpha: float = 0.1) -> Any:
        """A row for each series: how its latest one-step forecasts did, and what has become of it.

        Parameters
        ----------
        last : int
            How many rows to judge by, as far as the results hold them.
        alpha : float
            The intervals that are judged cover ``1 - alpha``.

        Returns
        -------
        DataFrame
            With n, the number of values judged; bias, the mean of the forecast less the value; mae; and
            coverage. The rows from which a series that joined got its size are not judged. Then four flags:
            new, if it began in the last 24 rows; dormant, if it stands at zero or at one value; shifted, if
            it broke or erred to one side beyond chance; and silent, if it has had no value for long.
        """
        return monitor(self._sample, last, alpha)
