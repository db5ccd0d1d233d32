"""From a driver's coefficients to what users read: a response curve, or the lift of each event."""

from dataclasses import replace

import numpy as np

from ssfactor._utils.arrays import zero_filled
from ssfactor.terms.effects.backfitting import Backfit
from ssfactor.terms.effects.drivers import Driver, DriverRows, TermGroup, tally


def contrasts(driver: Driver, rows: DriverRows) -> np.ndarray:
    """nodes x terms: the coefficients' weights in `DriverEffect.response`."""
    parts = [np.empty((len(driver.nodes), 0))]
    for group in driver.groups:
        if driver.kind in ("number", "calendar"):  # the calendar has no nodes
            own = driver.hinges(driver.nodes) if group.detail else driver.nodes[:, None]
            parts.append(np.kron(own, rows.calendar_columns(group).mean(axis=0)) * (group.partner < 0))
        elif rows.is_past(driver) or group == TermGroup(group.detail):
            parts.append(np.eye(len(driver.nodes)) if group.detail else np.ones((len(driver.nodes), 1)))
        else:  # what the other terms add on the event's own rows, such as its usual weekdays
            terms = rows.terms((replace(driver, groups=(group,)),))[:, :, :-1]
            events = np.broadcast_to(rows.at_nodes(driver), (*terms.shape[:2], len(driver.nodes)))
            totals = np.tensordot(events.astype(np.float32), terms, ([0, 1], [0, 1]))
            parts.append(totals / np.maximum(events.sum(axis=(0, 1)), 1)[:, None])
    return np.hstack(parts)


def shares(driver: Driver, fit: Backfit) -> np.ndarray:
    """series x nodes: `DriverEffect.shares`."""
    out = np.zeros((fit.y.shape[1], len(driver.nodes)))
    weights = fit.seen / fit.counts
    if driver.kind == "number" and fit.multiply:  # the slope of the series is that of its log, times itself
        weights *= zero_filled(fit.y) / fit.size
    for block, rows in fit.blocks():
        if driver.kind != "number":
            out[block] = tally(rows.at_nodes(driver), weights[:, block])[0]
            continue
        values = rows.values(driver)
        piece = np.searchsorted(driver.nodes[1:-1], driver.standardised(values, rows.series))
        lengths = np.diff(driver.nodes)[piece] * driver.scale * (values if driver.logged else 1)
        totals = tally(piece[..., None] == np.arange(len(driver.nodes) - 1), weights[:, block] / lengths)[0]
        out[block] = -np.diff(totals, prepend=0, append=0)
    return out
