"""One row of the Kalman filter for a model with own memory, and the smoother that runs back over such rows.

The model is equations (3) to (6) of docs/model.md.

Given the vector that they share, the series are independent. So each has a small filter of its own, for the
error that gaps leave in its states, and the cost is linear in p. The backward pass is that of Durbin and
Koopman (2012), Time Series Analysis by State Space Methods, section 4.4, with its r random through the
shared vector.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssfactor._utils.checks import check_memory
from ssfactor.statespace.own_past.memory import Matrices, MemoryState, OwnPast
from ssfactor.statespace.own_past.missing_lags import MissingLags
from ssfactor.statespace.own_past.recursion import observe
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.state import State

NEGLIGIBLE = 1e-20  # a state's variance, over the noise's, that no longer shows in any digit


class Trace(NamedTuple):
    """What the smoother needs of a row. All from `series` on are for those series alone."""

    shift: np.ndarray  # the shared vector v, with this row's shocks appended, is `shift + scale @ u`
    scale: np.ndarray
    basis: np.ndarray | None  # the next shared vector is `basis' u`, or u itself
    factor_root: np.ndarray  # on u
    series: np.ndarray
    seen: np.ndarray
    predicted: np.ndarray
    error: np.ndarray
    shared: np.ndarray  # the forecast error's loadings on v
    own: np.ndarray  # its private variance
    link: np.ndarray  # its private covariance with the next states, had it been missing or not


class MemoryStep(NamedTuple):
    """A row's forecast and update."""

    state: State
    predicted: np.ndarray
    variance: np.ndarray
    llf: float
    distance: float
    trace: Trace


def memory_step(
    params: Params, state: State, y: np.ndarray, offset: np.ndarray, *, joint: bool = False
) -> MemoryStep:
    """Filter the row `y`, whose regression and fixed patterns give `offset`.

    With `joint`, the errors that gaps leave are followed jointly even in a wide panel.
    """
    dynamics = params.dynamics
    own_past = params.own_past
    past = state.memory
    assert past is not None
    r = params.k_factors
    s = params.k_spikes
    q = state.root.shape[1]
    seen = ~np.isnan(y) & (state.rows >= params.burn)
    past = past.including(~seen & params.remembers)
    series = past.series

    mean = dynamics.companion @ state.mean
    root = np.zeros((len(mean), q + r + s))
    root[:, :q] = dynamics.companion @ state.root
    root[:, q : q + r] = dynamics.shock_root
    states = past.mean[:, :, None]
    predicted = offset + own_past.predict(states)[:, 0] + params.loadings @ mean[:r]
    shared = params.loadings @ root[:r]
    own = params.noise.copy()
    shared[:, q + r :] = params.spikes
    link = np.empty((0, own_past.k_uncertain))
    if len(series):
        matrices = _matrices(own_past, series)
        shared[series, :q] += (matrices.forecast_weights[:, None] @ past.root)[:, 0]
        link = (past.private @ matrices.forecast_weights[:, :, None])[:, :, 0]
        own[series] += np.einsum("ud,ud->u", link, matrices.forecast_weights)
    variance = np.einsum("pq,pq->p", shared, shared) + own

    error = np.where(seen, y - predicted, 0.0)
    shift, scale, llf, distance = observe(params, shared[seen], own[seen], error[seen], seen)
    mean = mean + root @ shift
    root = root @ scale
    expected = shared @ shift
    states = own_past.advance(states, (np.where(seen, y, predicted + expected) - offset)[:, None])[:, :, 0]
    basis: np.ndarray | None
    if not len(series):
        basis = np.linalg.qr(root.T)[0]
        past = MemoryState.known(own_past, states, len(mean))
    else:
        link = (matrices.transition @ link[:, :, None])[:, :, 0]
        unseen = ~seen[series, None]
        noise = own[series, None]
        # Given v, a value that is seen corrects its series' states, and one that is not adds its own error.
        gain = link / noise * ~unseen
        carried = np.zeros((*link.shape, len(shift)))
        carried[:, :, :q] = matrices.transition @ past.root
        states[: own_past.k_uncertain, series] += (
            carried @ shift + gain * (error - expected)[series, None]
        ).T
        carried += (matrices.entry * unseen - gain)[:, :, None] * shared[series, None]
        private = matrices.transition @ past.private @ matrices.transition.mT
        private -= link[:, :, None] * (link / noise)[:, None]
        link += matrices.entry * noise * unseen
        private += link[:, :, None] * (link / noise * unseen)[:, None]
        past = MemoryState(states, series, carried @ scale, (private + private.mT) / 2)
        past, basis, lost = _compress(params, root, past, joint)
        if lost is not None:
            link += unseen * (lost[0] @ (shared[series] @ scale @ lost[1])[:, :, None])[:, :, 0]
    traced = seen[series], predicted[series], error[series], shared[series], own[series]
    trace = Trace(shift, scale, basis, root[:r], series, *traced, link)
    root = root if basis is None else root @ basis
    after = replace(state, rows=state.rows + 1, mean=mean, root=root, cells=MissingLags.none(root.shape[1]))
    return MemoryStep(replace(after, memory=past), predicted, variance, llf, distance, trace)


def _matrices(own_past: OwnPast, series: np.ndarray) -> Matrices:
    every = own_past.gap_matrices
    return every if len(series) == len(every.entry) else Matrices(*(x[series] for x in every))


def _compress(
    params: Params, root: np.ndarray, past: MemoryState, joint: bool
) -> tuple[MemoryState, np.ndarray | None, tuple[np.ndarray, np.ndarray] | None]:
    """Let go of errors that have faded, and shorten the shared vector to what the states load on.

    Also returns the new basis, and the loadings that became private with their directions.
    """
    (u, d, q) = past.root.shape
    n = len(root)
    basis = lost = None
    if params.independent_gap_errors and not joint:
        basis = np.linalg.qr(root.T)[0]
        lost = (past.root, np.eye(q))
        past = MemoryState(
            past.mean, past.series, np.zeros((u, d, n)), past.private + past.root @ past.root.mT
        )
    elif q > n + u * d + 2 * (params.k_factors + params.k_spikes):
        basis = np.linalg.qr(np.vstack([root, past.root.reshape(u * d, q)]).T)[0]
        past = replace(past, root=past.root @ basis)
    size = np.einsum("udd->u", past.private) + np.einsum("udq,udq->u", past.root, past.root)
    if not (keep := size > NEGLIGIBLE * params.noise[past.series]).all():
        past = MemoryState(past.mean, past.series[keep], past.root[keep], past.private[keep])
    return past, basis, lost


def smooth_memory(
    params: Params, state: State, y: np.ndarray, design: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of `Smoothed`."""
    (T, p) = y.shape
    r = params.k_factors
    d = params.own_past.k_uncertain
    first = state.memory
    assert first is not None
    factors = np.empty((T, r))
    factor_cov = np.empty((T, r, r))
    filled = y.copy()
    variance = np.zeros(y.shape)
    trail = []
    size = 0
    for t, offset in enumerate(params.offset(design)):
        # Every gap is traced, so that a series with nothing to remember is filled too.
        assert state.memory is not None
        state, q = replace(state, memory=state.memory.including(np.isnan(y[t]))), state.root.shape[1]
        state, *_, row = memory_step(params, state, y[t], offset)
        factors[t] = state.mean[:r]
        trail.append((q, row))
        size += 2 * row.scale.size + row.shared.size + row.link.size
        check_memory(size, f"Smoothing {t + 1} of {T} rows with gaps", "Use apply() on fewer rows.")

    # The shared vector's mean and covariance; each series' r, its covariance with that vector, and N - Var r.
    q = state.root.shape[1]
    mean = np.zeros(q)
    cov = np.eye(q)
    pull = np.zeros((p, d, 1))
    with_shared = np.zeros((p, d, q))
    curve = np.zeros((p, d, d))
    for t in reversed(range(T)):
        q, row = trail.pop()
        series = row.series
        mixed = with_shared[row.series]
        if row.basis is not None:
            excess = row.basis @ (cov - np.eye(len(cov))) @ row.basis.T
            mean = row.basis @ mean
            cov = excess + np.eye(len(excess))
            mixed = mixed @ row.basis.T
        factors[t] += row.factor_root @ mean
        factor_cov[t] = row.factor_root @ cov @ row.factor_root.T
        mean = row.shift + row.scale @ mean
        cov = row.scale @ cov @ row.scale.T
        mixed = mixed @ row.scale.T

        link = row.link[:, None]
        own = row.own[:, None, None]
        shared_cov = row.shared @ cov
        spread = np.einsum("uq,uq->u", shared_cov, row.shared)[:, None, None]
        cross = mixed @ row.shared[:, :, None]
        (later, bend) = (pull[series], curve[series])
        gap = np.isnan(y[t, series])
        filled[t, series[gap]] = (row.predicted + row.shared @ mean + (link @ later)[:, 0, 0])[gap]
        variance[t, series[gap]] = (own + spread + link @ (2 * cross - bend @ link.mT))[gap, 0, 0]

        matrices = _matrices(params.own_past, series)
        seen = row.seen[:, None, None]
        entry = np.where(seen, -link.mT / own, matrices.entry[:, :, None])
        back = (matrices.transition + entry * matrices.forecast_weights[:, None]).mT
        weight = matrices.forecast_weights[:, :, None] * seen / own
        cross = back @ cross
        pull = np.zeros((p, d, 1))
        with_shared = np.zeros((p, d, q))
        curve = np.zeros((p, d, d))
        pull[series] = back @ later + weight * (row.error - row.shared @ mean)[:, None, None]
        with_shared[series] = (back @ mixed - weight * shared_cov[:, None])[:, :, :q]
        curve[series] = (
            back @ bend @ back.mT + weight * (weight * (own - spread) + cross).mT + cross * weight.mT
        )
        mean = mean[:q]
        cov = cov[:q, :q]
    start = first.mean.copy()
    start[:d, first.series] += (first.root @ mean + (first.private @ pull[first.series])[:, :, 0]).T
    return factors, factor_cov, filled, variance, start
