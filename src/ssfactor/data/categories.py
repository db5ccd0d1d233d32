"""Categorical regressors as dummies, one for each level but the first."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing, warn
from ssfactor.data.columns import is_text

MISSING = "(missing)"  # in a table of events, an empty cell mostly means that there is none
FEW_CODES = 2  # text such as "0" and "a" is a category, and with two levels it makes no difference


@dataclass(frozen=True)
class Category:
    """A regressor's name and levels, as text, so that they match and save whatever their type."""

    name: str
    levels: tuple[str, ...]

    @property
    def coded(self) -> range:
        """The levels with a dummy. A lone level keeps one, and is reported as any constant regressor is."""
        return range(1, len(self.levels)) or range(1)

    @property
    def columns(self) -> list[str]:
        return [f"{self.name}[T.{self.levels[k]}]" for k in self.coded]

    def codes(self, column: pd.Series) -> np.ndarray:
        """The place of each row's level. It is NaN, with a warning, for one that the fit did not see."""
        codes, seen = column.factorize(use_na_sentinel=False)
        names = pd.Index(map(_text, seen))
        places = pd.Index(self.levels).get_indexer(names)
        if (places < 0).any():
            warn(
                f"exog has {listing(names[places < 0])} in column {self.name!r}, "
                "which the fit did not see, so "
                "it has no effect of its own: it counts as the usual level. "
                f"The fit saw {listing(self.levels, 12)}."
            )
        return np.where(places < 0, np.nan, places)[codes]

    def levels_with(self, column: pd.Series) -> tuple[str, ...]:
        """Its levels, and after them any others that the column has."""
        return tuple(dict.fromkeys([*self.levels, *map(_text, column.dropna().unique())]))

    def dummies(self, column: pd.Series) -> pd.DataFrame:
        codes = self.codes(column)[:, None]
        dummies = np.where(np.isnan(codes), np.nan, codes == self.coded)
        return pd.DataFrame(dummies, column.index, self.columns)


def category_of(column: pd.Series) -> Category | None:
    """None for numbers. The levels that occur keep a categorical column's order, and text is sorted."""
    if not is_text(column):
        return None
    levels = column.astype("category").cat.remove_unused_categories().cat.categories.astype(object)
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    if (
        not declared
        and pd.to_numeric(levels, errors="coerce").notna().mean() >= 0.5
        and len(levels) > FEW_CODES
    ):
        raise ValueError(
            f"exog has text in column {column.name!r} that looks like numbers: "
            f"{listing(levels, 3)}. Convert it with pd.to_numeric, or astype('category') for dummies."
        )
    if 2 * len(levels) > len(column):
        raise ValueError(
            f"exog has {len(levels)} levels in the {len(column)} rows of {column.name!r}, "
            "too many to learn their effects. Group them, or drop the column."
        )
    if gaps := column.isna().sum():
        levels = [*levels, MISSING]
        warn(f"exog has {gaps:,} gap(s) in the category {column.name!r}. They are a level, {MISSING!r}.")
    return Category(str(column.name), tuple(dict.fromkeys(map(_text, levels))))


def with_dummies(exog: pd.DataFrame, categories: tuple[Category, ...]) -> pd.DataFrame:
    """Dummies take their column's place. Those that are there already, as in the results' exog, stay."""
    by_name = {category.name: category for category in categories}
    if not by_name or by_name.keys().isdisjoint(map(str, exog.columns)):
        return exog
    parts = [
        by_name[str(label)].dummies(column) if str(label) in by_name else column
        for label, column in exog.items()
    ]
    return pd.concat(parts, axis=1)


def require_future(categories: Sequence[Any], remedy: str) -> None:
    """A VAR of dummies would give blends of levels, which cannot occur."""
    if categories:
        names = listing(category.name for category in categories)
        raise ValueError(f"exog has categories ({names}), whose future cannot be forecast. {remedy}")


def _text(level: Any) -> str:
    """A row of mixed numbers turns the level 1 into 1.0."""
    if pd.isna(level):
        return MISSING
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)
