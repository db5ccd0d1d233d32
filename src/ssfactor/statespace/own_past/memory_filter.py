"""One row of the Kalman filter for a model with own memory, and of the smoother that runs back.

The model is equations (3) to (6) of docs/model.md.

Given the vector that they share, the series are independent. So each has a small filter of its own, for the
error that gaps leave in its states, and the cost is linear in p. The backward pass is that of Durbin and
Koopman (2012), Time Series Analysis by State Space Methods, section 4.4, with its r random through the
shared vector.
"""

from typing import NamedTuple

import numpy as np

from ssfactor.statespace.factors.collapse import times
from ssfactor.statespace.own_past.memory import MemoryState
from ssfactor.statespace.own_past.missing_lags import MissingLags
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.state import State
from ssfactor.statespace.update import Step, observe, predict_factors, row_space

NEGLIGIBLE = 1e-20  # a state's variance, over the noise's, that no longer shows in any digit


class GapTrace(NamedTuple):
    """What the smoother needs of a row, for the series whose states are uncertain."""

    series: np.ndarray
    seen: np.ndarray
    predicted: np.ndarray
    error: np.ndarray
    root: np.ndarray  # the forecast error's loadings on v
    own: np.ndarray  # its private variance
    link: np.ndarray  # its private covariance with the next states, before it is seen

    @property
    def size(self) -> int:
        """Roughly the floats held."""
        return self.root.size + self.link.size


def memory_step(
    params: Params, state: State, y: np.ndarray, design: np.ndarray, *, smoothing: bool, joint: bool
) -> Step:
    """Filter the row `y`, given its row of the design."""
    own_past = params.own_past
    assert state.memory is not None
    offset = params.offset(design[None])[0]
    seen = ~np.isnan(y) & (state.rows >= params.burn)
    # The smoother traces every gap, so that a series with nothing to remember is filled too.
    past = state.memory.including(~seen & params.remembers | np.isnan(y) & smoothing)
    series = past.series
    u, d, q = past.root.shape

    mean, root, predicted, shared = predict_factors(params, state)
    states = past.mean[:, :, None]
    predicted += offset + own_past.predict(states)[:, 0]
    own = params.noise.copy()
    if u:
        transition, entry, weights = own_past.gap_matrices(series)
        shared[series, :q] += times(past.root.mT, weights)
        link = times(past.private, weights)
        own[series] += np.vecdot(link, weights)
    variance = np.einsum("pq,pq->p", shared, shared) + own

    error = np.where(seen, y - predicted, 0.0)
    update = observe(params, shared, own, error, seen)
    mean += root @ update.shift
    root = root @ update.scale
    expected = predicted + shared @ update.shift
    values = np.where(seen, y, expected)
    states = own_past.advance(states, (values - offset)[:, None])[:, :, 0]
    basis = trace = None
    if not u:
        basis = row_space(root)
        past = MemoryState.known(own_past, states, len(mean))
    else:
        # Given v, a value that is seen corrects its series' states, and one that is not adds its own error.
        noise = own[series, None]
        link = times(transition, link)
        unseen = ~seen[series, None]
        entry = np.where(unseen, entry, -link / noise)
        private = transition @ past.private @ transition.mT - _outer(link, link / noise)
        link += unseen * entry * noise
        private += _outer(link, unseen * link / noise)
        carried = transition @ past.root
        states[:d, series] += (carried @ update.shift[:q] - entry * (values - expected)[series, None]).T
        loadings = _outer(entry, shared[series])
        loadings[:, :, :q] += carried
        loadings = loadings @ update.scale

        # The shared vector is shortened to what the states load on.
        if params.independent_gap_errors and not joint:
            link += unseen * times(loadings, shared[series] @ update.scale)
            private += loadings @ loadings.mT
            basis = row_space(root)
            loadings = np.zeros((u, d, len(mean)))
        elif root.shape[1] > len(mean) + u * d + 2 * (params.k_factors + params.k_spikes):
            basis = row_space(np.vstack([root, *loadings]))
            loadings = loadings @ basis
        size = np.einsum("udd->u", private) + np.einsum("udq,udq->u", loadings, loadings)
        keep = size > NEGLIGIBLE * params.noise[series]
        past = MemoryState(states, series[keep], loadings[keep], (private + private.mT)[keep] / 2)
        trace = GapTrace(
            series, seen[series], predicted[series], error[series], shared[series], own[series], link
        )
    shortened = root if basis is None else root @ basis
    after = State(state.rows + 1, mean, shortened, state.recent, MissingLags.none(shortened.shape[1]), past)
    return Step(after, predicted, variance, update, root, basis, trace)


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[:, :, None] * right[:, None]


class LaterRows(NamedTuple):
    """What they say of each series' states."""

    pull: np.ndarray  # p x d x 1: the mean of Durbin and Koopman's r
    with_shared: np.ndarray  # p x d x q: its covariance with the shared vector
    curve: np.ndarray  # p x d x d: their N, less the variance of r

    @classmethod
    def none(cls, params: Params, q: int) -> "LaterRows":
        d = params.own_past.k_uncertain
        return cls._make(np.zeros((params.k_series, d, columns)) for columns in (1, q, d))


def smooth_gaps(
    params: Params,
    trace: GapTrace,
    later: LaterRows,
    to_row: np.ndarray,
    mean: np.ndarray,
    cov: np.ndarray,
    q: int,
) -> tuple[np.ndarray, np.ndarray, LaterRows]:
    """The mean and variance of the traced series, were they missing, and `later` with this row too.

    `mean` and `cov` are those of v given all rows. Its first q entries are the row before's shared vector,
    and it loads on the next row's by `to_row`.
    """
    pull, with_shared, curve = (x[trace.series] for x in later)
    with_shared = with_shared @ to_row.T
    link = trace.link[:, None]
    own = trace.own[:, None, None]
    shared_cov = trace.root @ cov
    common = np.vecdot(shared_cov, trace.root)[:, None, None]
    cross = with_shared @ trace.root[:, :, None]
    filled = trace.predicted + trace.root @ mean + (link @ pull).ravel()
    variance = own + common + link @ (2 * cross - curve @ link.mT)

    transition, entry, weights = params.own_past.gap_matrices(trace.series)
    entry = np.where(trace.seen[:, None], -trace.link / trace.own[:, None], entry)
    back = (transition + _outer(entry, weights)).mT
    weight = weights[:, :, None] * trace.seen[:, None, None] / own
    cross = back @ cross
    earlier = LaterRows.none(params, q)
    earlier.pull[trace.series] = back @ pull + weight * (trace.error - trace.root @ mean)[:, None, None]
    earlier.with_shared[trace.series] = (back @ with_shared - weight * shared_cov[:, None])[:, :, :q]
    earlier.curve[trace.series] = (
        back @ curve @ back.mT + weight * (weight * (own - common) + cross).mT + cross * weight.mT
    )
    return filled, variance.ravel(), earlier
