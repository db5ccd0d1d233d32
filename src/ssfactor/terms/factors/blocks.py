"""Blocks of factors: zeros in the loadings, as in Banbura and Modugno (2014)."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Annotated, Any

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_integer, listing, warn
from ssfactor.data.panel import Labels
from ssfactor.paper.linalg import principal_scores, row_scores
from ssfactor.paper.projection import Decomposition
from ssfactor.statespace.parameters import Params, closest_rotation, matrix_root, principal_axes, rotated
from ssfactor.terms.averaging import mean_squares


@dataclass(frozen=True, eq=False)
class Blocks:
    """Named groups of factors, and the series that load on each."""

    names: tuple[str, ...]
    counts: tuple[int, ...]  # of factors
    members: Annotated[np.ndarray, "series, blocks", int]  # 1 where a series loads on a block, else 0
    orders: tuple[int, ...] = ()  # of each block's VAR, if they do not all share one
    groups: tuple[int, ...] = ()  # and the number of that VAR

    @property
    def free(self) -> np.ndarray:
        """p x r: the loadings that are not zero."""
        return np.repeat(self.members > 0, self.counts, axis=1)

    @property
    def in_var(self) -> np.ndarray | None:
        """r x rd: the coefficients of the factors' VAR that are not zero; None if all blocks share one."""
        if not self.orders:
            return None
        groups = np.repeat(self.groups, self.counts)
        orders = np.repeat(self.orders, self.counts)[:, None]
        return np.hstack([(groups[:, None] == groups) & (lag < orders) for lag in range(max(self.orders))])

    @property
    def factor_names(self) -> pd.Index:
        names = []
        for name, count in zip(self.names, self.counts):
            names += [name] if count == 1 else [f"{name}.{j + 1}" for j in range(count)]
        return pd.Index(names)


def check_blocks(
    factors: Any, k_factors: Any, factor_order: Any, labels: Labels, modelled: np.ndarray
) -> Blocks:
    """Those arguments of `FactorModel`. Only the `modelled` series can determine a factor."""
    given, spare = _blocks_by_series(factors, labels)
    names = tuple(dict.fromkeys(block for blocks in given.values() for block in blocks))
    if not names:
        raise ValueError(
            "factors names no block. Leave it out, and pass k_factors=0 for a model without factors."
        )
    members = np.array([np.isin(names, given[i]) for i in sorted(given)], dtype=np.int64)
    if isinstance(k_factors, Mapping):
        if unknown := [name for name in k_factors if name not in (*names, *spare)]:
            raise ValueError(f"k_factors names {listing(unknown)}, but the blocks are {listing(names)}.")
        counts = [check_integer(f"k_factors[{name!r}]", k_factors.get(name, 1), 1) for name in names]
    elif k_factors == "auto":
        counts = [1] * len(names)
    else:
        counts = [check_integer("k_factors", k_factors, 1, also="a mapping by block")] * len(names)
    for name, count, size in zip(names, counts, members[modelled].sum(axis=0)):
        if count > size:
            raise ValueError(
                f"The block {name!r} has {count} factor(s), but only {size} series that vary at the panel's "
                "own frequency. Give it more series, or fewer factors."
            )
    return Blocks(names, tuple(counts), members, *_separate_vars(factor_order, names, spare))


def _is_names(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)


def _blocks_by_series(factors: Any, labels: Labels) -> tuple[dict[int, list[str]], set[str]]:
    """Also the blocks of series that are not in the data, which the other arguments may still name."""
    if _is_names(factors):
        factors = dict.fromkeys(labels.series, factors)
    if not isinstance(factors, Mapping | pd.Series):
        raise ValueError(
            f"factors={factors!r:.60} is not valid: map each series to its blocks, as in {{'gdp': ['global', "
            "'real']}. The number of factors is k_factors."
        )
    given = {}
    unknown = {}
    for name, value in factors.items():
        blocks = [value] if isinstance(value, str) else value
        if not _is_names(blocks):
            raise ValueError(
                "factors must give each series a list of blocks' names, such as ['global', 'real']."
            )
        if name in labels.series or (isinstance(name, Integral) and name in range(len(labels.series))):
            given[labels.locate(name, "factors")] = blocks
        else:
            unknown[name] = blocks
    if absent := list(labels.series.delete(list(given))):
        others = f", and has {listing(unknown)}, which are not in the data" if unknown else ""
        raise ValueError(
            f"factors lacks the series {listing(absent)}{others}. Give each its blocks, or [] for none."
        )
    if unknown:
        warn(f"factors names {listing(unknown)}, which are not in the data. They are passed over.")
    return given, set().union(*unknown.values())


def _separate_vars(
    factor_order: Any, names: tuple[str, ...], spare: set[str]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """`Blocks.orders` and `Blocks.groups`. As in statsmodels, a tuple of blocks shares one VAR."""
    if not isinstance(factor_order, Mapping):
        return (), ()
    found: dict[str, tuple[int, int]] = {}
    for group, (key, order) in enumerate(factor_order.items()):
        for name in key if isinstance(key, tuple) else (key,):
            if name in found or name not in (*names, *spare):
                raise ValueError(
                    f"factor_order names {name!r} {'twice' if name in found else 'in vain'}. "
                    f"Name each of the blocks {listing(names)} at most once."
                )
            found[name] = check_integer(f"factor_order[{key!r}]", order, 1), group
    orders, groups = zip(*(found.get(name, (1, len(factor_order) + k)) for k, name in enumerate(names)))
    return orders, groups


def _groups(free: np.ndarray, k_series: int | None = None) -> list[np.ndarray]:
    """The factors whose columns are alike, those with the most series first. Further rows only part them."""
    _, first, which = np.unique(free, axis=1, return_index=True, return_inverse=True)
    order = np.lexsort((first, -free[:k_series, first].sum(axis=0)))
    return [np.flatnonzero(which.ravel() == group) for group in order]


def principal_parts(resid: np.ndarray, free: np.ndarray, k_spikes: int) -> Decomposition:
    """Each block's principal components of what the wider blocks leave, and the spikes from the rest."""
    T, p = resid.shape
    seen = ~np.isnan(resid)
    left = np.nan_to_num(resid)
    k = free.shape[1]
    free = np.pad(free, ((0, 0), (0, k_spikes)), constant_values=True)
    factors = np.zeros((T, k + k_spikes))
    loadings = np.zeros((p, k + k_spikes))
    groups = _groups(free[:, :k])
    if k_spikes:
        groups.append(k + np.arange(k_spikes))
    for group in groups:
        series = np.flatnonzero(free[:, group[0]])
        scores = principal_scores(left[:, series], len(group))
        # A block that the wider ones explain in full still needs factors that vary.
        scores = np.c_[scores, 1e-3 * np.cos(np.outer(np.arange(T), 1.0 + group[scores.shape[1] :]))]
        ridge = 1e-3 * np.diag(mean_squares(scores))
        own = row_scores(left[:, series].T, seen[:, series].T, scores, ridge)
        factors[:, group] = scores
        loadings[np.ix_(series, group)] = own
        left[:, series] -= scores @ own.T * seen[:, series]
    lengths = np.linalg.norm(loadings, axis=0) + 1e-12
    loadings, spikes = np.hsplit(loadings / lengths, [k])
    none = np.empty(0)
    return Decomposition(loadings, loadings, spikes, (factors * lengths)[:, :k], k_spikes, none, none)


def block_basis(
    params: Params, free: np.ndarray, in_var: np.ndarray | None, reference: np.ndarray | None = None
) -> np.ndarray:
    """For `rotated`: factors of unit variance, uncorrelated within a block and with wider blocks.

    Within a block they lie closest to the `reference` loadings, or else along the principal axes. Factors
    of separate VARs are not mixed.
    """
    r = params.k_factors
    done = np.empty(0, dtype=int)
    whole = np.eye(r)
    for group in _groups(free if in_var is None else np.vstack([free, in_var[:, :r]]), len(free)):
        cov = params.dynamics.stationary_cov[:r, :r]
        basis = np.eye(r)
        wider = done[(free[:, done] >= free[:, group[:1]]).all(axis=0)]
        if in_var is not None:
            wider = wider[in_var[group[0], wider]]
        slopes = np.linalg.solve(cov[np.ix_(wider, wider)], cov[np.ix_(wider, group)]).T
        root = matrix_root(cov[np.ix_(group, group)] - slopes @ cov[np.ix_(wider, group)])
        columns = params.loadings[:, group] @ root
        turn = (
            principal_axes(columns) if reference is None else closest_rotation(columns, reference[:, group])
        )
        basis[np.ix_(group, wider)] = slopes
        basis[np.ix_(group, group)] = root @ turn
        params = rotated(params, basis)
        whole = whole @ basis
        done = np.r_[done, group]
    return whole
