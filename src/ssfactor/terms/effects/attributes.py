"""Series that share an attribute, such as an aisle or a region, may have more alike effects."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ssfactor.terms.effects.drivers import DriverRows
from ssfactor.terms.effects.pooled_ridge import PooledFit, Prior

MOST_KINDS = 200  # each holds a matrix of terms x terms
BANDS = 4  # a number with more values than it can have kinds, such as a floor area, is cut into so many


def kinds_of_series(rows: DriverRows) -> list[np.ndarray]:
    """For each attribute that groups the series of `rows`: the number of each one's kind."""
    found = []
    for regressor in (regressor for regressor in rows.regressors if regressor.static):
        values = regressor.values(rows.z[-1:], rows.series)[0]
        most = min(len(values) // 2, MOST_KINDS)
        if regressor.levels is None and len(np.unique(values)) > most:
            values = np.searchsorted(np.quantile(values, np.arange(1, BANDS) / BANDS), values)
        kinds = np.unique(values, return_inverse=True)[1]
        found += [kinds] * bool(0 < kinds.max() < most)
    return found


class KindEvidence(NamedTuple):
    """What the series of each kind say of its departure from the panel's coefficients."""

    kinds: np.ndarray  # p
    information: np.ndarray  # kinds x (terms x terms)
    score: np.ndarray  # kinds x terms

    @classmethod
    def none(cls, kinds: np.ndarray, terms: int) -> "KindEvidence":
        return cls(kinds, np.zeros((kinds.max() + 1, terms**2)), np.zeros((kinds.max() + 1, terms)))

    def add(self, block: slice, prior: Prior, found: PooledFit) -> None:
        n = len(found.coef)
        gather = sparse.csr_array((np.ones(n), (self.kinds[block], np.arange(n))), (len(self.score), n))
        information = np.diag(prior.own) - prior.own[:, None] * found.own_cov * prior.own
        self.information[:] += gather @ information.reshape(n, -1)
        self.score[:] += gather @ (prior.own * (found.coef - found.shared))


def best_departures(evidence: list[KindEvidence], prior: Prior) -> np.ndarray | float:
    """series x terms, by the attribute with the highest marginal likelihood; zero if none beats having none.

    Beforehand, a kind may depart as far as a single series may.
    """
    best = 0.0
    k = len(prior.own)
    departures: np.ndarray | float = 0.0
    for each in evidence:
        precision = each.information.reshape(-1, k, k) + np.diag(prior.own)
        means = np.linalg.solve(precision, each.score[:, :, None])[:, :, 0]
        gain = (means * each.score).sum() - np.linalg.slogdet(precision / prior.own)[1].sum()
        if gain > best:
            best = gain
            departures = means[each.kinds]
    return departures
