"""Series that share an attribute, such as an aisle or a region, may have more alike effects."""

import numpy as np

from ssfactor.terms.effects.drivers import DriverRows
from ssfactor.terms.effects.pooled_ridge import PooledFit

MOST_KINDS = 200  # each holds a matrix of terms x terms
BANDS = 4  # a number with more values than it can have kinds, such as a floor area, is cut into so many


class KindEvidence:
    """What the series of each kind say of its departure from the panel's coefficients."""

    def __init__(self, kinds: np.ndarray, terms: int) -> None:
        self.kinds = kinds  # the number of each series' kind
        self.information = np.zeros((kinds.max() + 1, terms, terms))
        self.score = np.zeros((kinds.max() + 1, terms))

    def add(self, block: slice, found: PooledFit) -> None:
        own = found.prior.own
        members = np.eye(len(self.score))[:, self.kinds[block]]
        self.information += np.tensordot(members, np.diag(own) - own[:, None] * found.own_cov * own, 1)
        self.score += members @ (own * (found.coef - found.shared))


def attribute_evidence(rows: DriverRows, terms: int) -> list[KindEvidence]:
    """An empty record for each attribute that groups the series of `rows`."""
    found = []
    most = min(len(rows.series) // 2, MOST_KINDS)
    for regressor in rows.regressors:
        if regressor.static:
            values = regressor.values(rows.z[-1:], rows.series)[0]
            if regressor.levels is None and len(np.unique(values)) > most:
                values = np.searchsorted(np.quantile(values, np.arange(1, BANDS) / BANDS), values)
            _, kinds = np.unique(values, return_inverse=True)
            if 0 < kinds.max() < most:
                found.append(KindEvidence(kinds, terms))
    return found


def best_departures(evidence: list[KindEvidence], own_precision: np.ndarray) -> np.ndarray | float:
    """series x terms, by the attribute with the highest marginal likelihood; zero if none beats having none.

    Beforehand, a kind may depart as far as a single series may.
    """
    best = 0.0
    departures: np.ndarray | float = 0.0
    for each in evidence:
        precision = each.information + np.diag(own_precision)
        means = np.linalg.solve(precision, each.score[:, :, None])[:, :, 0]
        gain = (means * each.score).sum() - np.linalg.slogdet(precision / own_precision).logabsdet.sum()
        if gain > best:
            best = gain
            departures = means[each.kinds]
    return departures
