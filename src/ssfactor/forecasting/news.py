"""The tables of a change in forecasts. `changes` works it out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_integer, listing, printable

_NEGLIGIBLE = 1e-10  # of a forecast's largest part: the tables of details leave smaller ones out
DETAILED = "detailed impacts computed"
_REVISION = ["revision date", "revised variable"]


@dataclass(frozen=True, repr=False)
class News:
    """A change in forecasts, split by cause.

    The tables whose names statsmodels has are laid out as its are. It shows no part for `regressors`,
    `estimates`, `own_past` or `shared_level`.

    Attributes
    ----------
    impacts : DataFrame
        For each (impact date, impacted series): the `previous` forecast; the change due to `revisions` of
        values that were already known, to the `regressors`, and to the `news` in new releases; and the
        `updated` forecast, which is their sum. Across a refit, the change due to the `estimates` comes first.
        What the `own_past` and the `shared_level` add to the releases' linear effects, if any, comes last.
    releases : DataFrame
        For each newly observed (date, series): the `observed` value, what was `expected` after the
        revisions and the new regressors, and their difference, the `news`. Its `treatment`, `jump` and
        `lasting` are as in `Surprise.outliers`.
    weights : DataFrame
        The effect on each forecast (columns) of one unit of news in each release (rows).
    """

    impacts: pd.DataFrame
    releases: pd.DataFrame
    weights: pd.DataFrame
    _split_revisions: Callable[[], tuple[pd.DataFrame, pd.DataFrame]]

    @cached_property
    def _revisions(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return self._split_revisions()

    @property
    def _others(self) -> pd.DataFrame:
        return self.impacts.drop(columns=["previous", "news", "updated"])

    @property
    def contributions(self) -> pd.DataFrame:
        """Each release's part (rows) of each forecast's `news` (columns).

        It is its weight times its news. Under a transform those products leave a rest, chiefly from
        undoing logs, which the releases share in proportion to their sizes.
        """
        parts = self.weights.mul(self.releases["news"], axis=0).fillna(0)
        return parts + shared_rest(self.impacts["news"].to_numpy() - parts.sum().to_numpy(), parts.to_numpy())

    @property
    def _updates(self) -> pd.DataFrame:
        table = self.releases.drop(columns=["treatment", "jump", "lasting"]).rename(
            columns={"expected": "forecast (prev)"}
        )
        return table.rename_axis(["update date", "updated variable"])

    @property
    def data_updates(self) -> pd.DataFrame:
        """For each new (date, series): the `observed` value, and its `forecast (prev)`."""
        return _sorted(self._updates.drop(columns="news"))

    @property
    def details_by_impact(self) -> pd.DataFrame:
        """For each forecast and release: `observed`, `forecast (prev)`, `news`, `weight` and `impact`."""
        return _details(self._updates, self.weights, self.contributions)

    @property
    def details_by_update(self) -> pd.DataFrame:
        """The same by release, with its value and its forecast in the index."""
        return _by_source(self.details_by_impact)

    @property
    def data_revisions(self) -> pd.DataFrame:
        """For each revised (date, series): `revised`, `observed (prev)` and `detailed impacts computed`.

        A value that was withdrawn, or that fills an old gap, has NaN on one side.
        """
        return _sorted(self._revisions[0].rename_axis(_REVISION))

    @property
    def revision_details_by_impact(self) -> pd.DataFrame:
        """For each forecast and revision: `revised`, `observed (prev)`, `revision`, `weight` and `impact`.

        Those that are too old for details are one row, "all prior revisions", at the last of their dates.
        """
        table, parts = self._revisions
        cells = table[table[DETAILED]].drop(columns=DETAILED)
        cells["revision"] = cells["revised"] - cells["observed (prev)"]
        older = table.index[~table[DETAILED]]
        if len(older):
            key = pd.MultiIndex.from_arrays([older.get_level_values(0)[-1:], ["all prior revisions"]])
            rest = pd.DataFrame([self.impacts["revisions"] - parts.sum()], key)
            cells = cells.reindex(key.append(cells.index))
            parts = pd.concat([rest, parts])
        return _details(cells.rename_axis(_REVISION), parts.div(cells["revision"].to_numpy(), axis=0), parts)

    @property
    def revision_details_by_update(self) -> pd.DataFrame:
        """The same by revision, with both values in the index."""
        return _by_source(self.revision_details_by_impact)

    def by_group(self, groups: Any = None, *, revisions: bool = False) -> pd.DataFrame:
        """Each forecast's change (rows) by group of series, and then by its other causes (columns).

        Parameters
        ----------
        groups : mapping or Series, optional
            Each series' group, such as "labour". Those that it leaves out are "other". By default each
            series is its own group.
        revisions : bool
            Whether a series' revisions count towards its group, like its releases. The column "revisions"
            then keeps only those that are too old for details.
        """
        parts = self.contributions
        others = self._others
        if revisions:
            parts = pd.concat([parts, self._revisions[1]])
            others["revisions"] -= self._revisions[1].sum()
        keys = list(parts.index.get_level_values(1))
        order = []
        if groups is not None:
            if not isinstance(groups, Mapping | pd.Series):
                raise ValueError(f"groups={groups!r:.60} is not valid: map each series to its group's name.")
            order = list(dict(groups).values())
            if any(isinstance(key, list) or key in others for key in order):
                raise ValueError(f"groups must give each series one name, other than {listing(others)}.")
            keys = [groups.get(name, "other") for name in keys]
        sums = parts.groupby(pd.Index(keys, dtype=object, tupleize_cols=False), sort=False).sum()
        return pd.concat([sums.reindex(list(dict.fromkeys(order + keys)), fill_value=0.0).T, others], axis=1)

    def summary(self, most: int = 10) -> "NewsSummary":
        """The `impacts`, and the `most` releases and revisions that moved each forecast. Print it."""
        most = check_integer("most", most, 1)
        tables = {"Impacts": self.impacts}
        for title, table in ("News", self.details_by_impact), ("Revisions", self.revision_details_by_impact):
            if len(table):
                by_size = table.sort_values("impact", key=abs, ascending=False, kind="stable")
                largest = by_size.groupby(level=[0, 1]).head(most)
                places = self.impacts.index.unique().get_indexer(largest.index.droplevel([2, 3]))
                heading = f"{title}: the largest {len(largest)} of {len(table)}"
                tables[heading] = largest.iloc[places.argsort(kind="stable")]
        return NewsSummary(tables)

    def plot(self, series: Any = None, *, most: int = 12, ax: Any = None) -> Any:
        """Draw the parts of one forecast's change, and return the matplotlib axes.

        Parameters
        ----------
        series : name, optional
            The impacted series, at the first impact date. By default the first.
        most : int
            How many released series get a bar of their own.
        ax : matplotlib axes, optional
        """
        from ssfactor.plots.estimates import news_bars

        names = list(self.impacts.index.get_level_values(1))
        if series is not None and series not in names:
            raise ValueError(
                f"series={series!r} is not among the impacted series: {listing(dict.fromkeys(names))}."
            )
        at = 0 if series is None else names.index(series)
        releases = self.contributions.iloc[:, at].groupby(level="series", sort=False).sum()
        others = self._others.iloc[at]
        return news_bars(self.impacts.index[at], releases, others, check_integer("most", most), ax)

    def _repr_html_(self) -> str:
        return f"<p>News in {len(self.releases)} releases</p>{self.impacts.to_html(max_rows=12)}"

    def __repr__(self) -> str:
        return f"News in {len(self.releases)} releases\n{self.impacts.to_string(max_rows=12)}"


class NewsSummary:
    """The text of `News.summary`."""

    def __init__(self, tables: dict[str, pd.DataFrame]) -> None:
        self._tables = tables

    def as_text(self) -> str:
        """The summary as plain text."""
        text = "\n\n".join(
            f"{title}\n{table.to_string(float_format='{:.4g}'.format, max_rows=120)}"
            for title, table in self._tables.items()
        )
        return "\n".join(map(printable, text.splitlines()))

    __str__ = __repr__ = as_text

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{title}</p>{table.to_html(max_rows=120)}" for title, table in self._tables.items()
        )


def shared_rest(rest: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each column's `rest`, shared among the rows in proportion to their `sizes`, or else evenly."""
    sizes = np.where(sizes.any(axis=0), np.abs(sizes), 1.0)
    return np.nan_to_num(rest) * sizes / np.maximum(sizes.sum(axis=0), 1e-300)


def _details(cells: pd.DataFrame, weights: pd.DataFrame, parts: pd.DataFrame) -> pd.DataFrame:
    """A row for each forecast (the columns of `parts`) and each of the `cells` (its rows) that moved it."""
    sizes = np.abs(parts.to_numpy())
    k, j = np.nonzero(sizes > _NEGLIGIBLE * sizes.max(axis=0, initial=0))
    table = cells.iloc[k].assign(weight=weights.to_numpy()[k, j], impact=parts.to_numpy()[k, j])
    levels = [index.get_level_values(n) for index in (parts.columns[j], table.index) for n in (0, 1)]
    names = ["impact date", "impacted variable", *cells.index.names]
    return _sorted(table.set_index(levels).rename_axis(names))


def _by_source(details: pd.DataFrame) -> pd.DataFrame:
    """Indexed by the source's date and series, its two values, and then the forecast."""
    return _sorted(details.set_index(list(details)[:2], append=True).reorder_levels([2, 3, 4, 5, 0, 1]))


def _sorted(table: pd.DataFrame) -> pd.DataFrame:
    """By the index. Names of series may mix numbers and text, which then keep their order."""
    try:
        return table.sort_index()
    except TypeError:
        return table
