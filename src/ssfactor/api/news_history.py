"""One nowcast over several vintages of the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_integer
from ssfactor.api.results import FactorResults


@dataclass(frozen=True, repr=False)
class NewsHistory:
    """What `news_history` returns.

    Attributes
    ----------
    nowcasts : DataFrame
        For each vintage: the `mean`, its `se`, and the `lower` and `upper` ends of the interval.
    changes : DataFrame
        For each vintage: the change in the mean since the one before, as `News.by_group` splits it.
    title : str
    """

    nowcasts: pd.DataFrame
    changes: pd.DataFrame
    title: str

    def plot(self, *, most: int = 8, ax: Any = None) -> Any:
        """Draw the nowcast as a line, over stacked bars of the `most` largest parts. Returns the axes."""
        from ssfactor.plots.estimates import vintage_bars

        return vintage_bars(
            self.title, self.nowcasts["mean"], self.changes, check_integer("most", most, 1), ax
        )

    def __repr__(self) -> str:
        table = pd.concat([self.nowcasts, self.changes], axis=1)
        return f"{self.title}\n{table.to_string(float_format='{:.4g}'.format, max_cols=14)}"


def news_history(
    vintages: Mapping[Any, FactorResults],
    date: Any,
    series: Any,
    groups: Any = None,
    *,
    revisions: bool = False,
    exog: Any = None,
    alpha: float = 0.05,
) -> NewsHistory:
    """Follow one nowcast through several vintages of the data, and split each change by its causes.

    Parameters
    ----------
    vintages : mapping
        From each vintage's label, such as its day, to its results, oldest first. They may be refitted.
    date : date
        Of the nowcast. A quarter such as "2020Q2" stands for its last row.
    series : name
    groups, revisions
        As in `News.by_group`.
    exog : DataFrame, optional
        The regressors up to `date`, matched by date. By default each vintage forecasts them.
    alpha : float
        The intervals cover ``1 - alpha``.

    Examples
    --------
    >>> news_history({"April": april, "May": may}, "2020Q2", "gdp", groups).plot()  # doctest: +SKIP
    """
    each = vintages.values() if isinstance(vintages, Mapping) else ()
    if not each or not all(isinstance(results, FactorResults) for results in each):
        raise ValueError(f"vintages={vintages!r:.60} is not valid: map each vintage's label to its results.")
    rows = []
    for results in each:
        last = results._sample.fit.labels.calendar.span(date, "date")[1]
        future = exog if last > results._sample.index[-1] else None
        rows.append(results.get_nowcast(date, exog=future).summary_frame(series, alpha).iloc[-1])
    labels = pd.Index(list(vintages), name="vintage", tupleize_cols=False)
    impact_date = rows[-1].name
    parts = [
        new.news(old, impact_date, series, exog=exog, previous_exog=exog).by_group(
            groups, revisions=revisions
        )
        for old, new in pairwise(each)
    ]
    changes = pd.concat(parts).set_axis(labels[1:]) if parts else pd.DataFrame()
    changes = changes.reindex(labels).fillna(0.0)
    nowcasts = pd.DataFrame(np.array(rows), labels, ["mean", "se", "lower", "upper"])
    return NewsHistory(nowcasts, changes.loc[:, (changes != 0).any()], f"Nowcast of {series} for {date}")
