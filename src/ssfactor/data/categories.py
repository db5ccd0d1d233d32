"""Categorical regressors as dummies, one for each level but the first."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import listing
from ssfactor.data.adapter import is_text


@dataclass(frozen=True)
class Category:
    """A regressor's name and levels, as text, so that they match and save whatever their type."""

    name: str
    levels: tuple[str, ...]

    @property
    def coded(self) -> range:
        """The levels with a dummy. A lone level keeps one, and is reported as any constant regressor is."""
        return range(len(self.levels) > 1, len(self.levels))

    def dummies(self, column: pd.Series) -> pd.DataFrame:
        codes, seen = column.factorize()
        if (codes < 0).any():
            raise ValueError(
                f"exog has a missing value in column {self.name!r} at row {column.index[codes.argmin()]}. "
                "Regressors must be complete: give those rows a level, such as 'none'."
            )
        places = pd.Index(self.levels).get_indexer([_text(level) for level in seen])
        if (places < 0).any():
            raise ValueError(
                f"exog has {listing(seen[places < 0])} in column {self.name!r}, which the fit did not see. "
                f"Use one of {listing(self.levels, 12)}, or fit a new model to rows that have it."
            )
        names = [f"{self.name}[T.{self.levels[k]}]" for k in self.coded]
        return pd.DataFrame(np.equal.outer(places[codes], self.coded).astype(float), column.index, names)


def find_categories(exog: pd.DataFrame) -> tuple[Category, ...]:
    """Levels keep a categorical column's order, and text is sorted. Only those that occur count."""
    found = []
    for i in np.flatnonzero([dtype.kind == "O" for dtype in exog.dtypes]):
        column = exog.iloc[:, i]
        if not is_text(column):
            continue
        levels = column.astype("category").cat.remove_unused_categories().cat.categories
        declared = isinstance(column.dtype, pd.CategoricalDtype)
        if not declared and pd.to_numeric(levels, errors="coerce").notna().mean() >= 0.5:
            raise ValueError(
                f"exog has text in column {listing([column.name])} that looks like numbers: "
                f"{listing(levels, 3)}. Convert it with pd.to_numeric, or astype('category') for dummies."
            )
        if 2 * len(levels) > len(column):
            raise ValueError(
                f"exog has {len(levels)} levels in the {len(column)} rows of {listing([column.name])}, "
                "too many to learn their effects. Group them, or drop the column."
            )
        found.append(Category(str(column.name), tuple(dict.fromkeys(map(_text, levels)))))
    return tuple(found)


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


def require_future(categories: tuple[Category, ...], remedy: str) -> None:
    """A VAR of dummies would give blends of levels, which cannot occur."""
    if categories:
        names = listing(category.name for category in categories)
        raise ValueError(f"exog has categories ({names}), whose future cannot be forecast. {remedy}")


def _text(level: Any) -> str:
    """A row of mixed numbers turns the level 1 into 1.0."""
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)
