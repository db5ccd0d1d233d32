"""From a driver's coefficients to what users read: a response curve, or the lift of each event."""

from dataclasses import replace

import numpy as np

from ssfactor.terms.effects.backfitting import Backfit
from ssfactor.terms.effects.drivers import Driver, DriverRows, TermGroup


def contrasts(driver: Driver, rows: DriverRows, count: int) -> np.ndarray:
    """nodes x terms: the coefficients' weights in `DriverEffect.response`. `rows` are of `count` series."""
    past = driver.regressor >= 0 and rows.regressors[driver.regressor].past
    parts = [np.empty((len(driver.nodes), 0))]
    for group in driver.groups:
        if driver.kind == "number":
            own = driver.hinges(driver.nodes) if group.detail else driver.nodes[:, None]
            parts.append(np.kron(own, rows.calendar_columns(group).mean(axis=0)) * (group.partner < 0))
        elif driver.kind == "calendar":
            parts.append(np.empty((0, rows.width(driver, group))))
        elif past or group == TermGroup(group.detail):
            parts.append(np.eye(len(driver.nodes)) if group.detail else np.ones((len(driver.nodes), 1)))
        else:  # what the other terms add on the event's own rows, such as its usual weekdays
            terms = rows.terms((replace(driver, groups=(group,)),), count)[:, :, :-1]
            events = np.broadcast_to(rows.events(driver), (*terms.shape[:2], len(driver.nodes)))
            events = events.reshape(-1, len(driver.nodes)).astype(np.float32)
            parts.append(
                events.T @ terms.reshape(len(events), -1) / np.maximum(events.sum(axis=0), 1)[:, None]
            )
    return np.hstack(parts)


def shares(driver: Driver, fit: Backfit) -> np.ndarray:
    """series x nodes: `DriverEffect.shares`."""
    out = np.zeros((fit.y.shape[1], len(driver.nodes)))
    size = fit.size if driver.kind == "number" else np.empty(0)
    for block, rows in fit.blocks() if driver.kind != "calendar" else ():
        weights = fit.base[:, block] / np.maximum(fit.base[:, block].sum(axis=0), 1)
        if driver.kind != "number":
            out[block] = (weights.T[:, None] @ rows.events(driver).transpose(1, 0, 2))[:, 0]
            continue
        values = rows.values(driver)
        left = np.clip(
            np.searchsorted(driver.nodes, driver.standardised(values, rows.series)) - 1, 0, out.shape[1] - 2
        )
        weights = weights / (np.diff(driver.nodes)[left] * driver.scale * (values if driver.logged else 1))
        if fit.multiply:  # the slope of the series is that of its log, times itself
            weights *= np.nan_to_num(fit.y[:, block]) / size[block]
        for k in range(out.shape[1] - 1):
            total = (weights * (left == k)).sum(axis=0)
            out[block, k] -= total
            out[block, k + 1] += total
    return out
