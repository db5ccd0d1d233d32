"""The states in which a series is closed: a flag, a level, a holiday or a weekday on which it is zero."""

import numpy as np

from ssfactor._utils.arrays import column_blocks, count_seen, within_ends
from ssfactor.terms.averaging import PANEL_EVIDENCE, weighted_mean
from ssfactor.terms.effects.drivers import Driver, DriverRows, tally

CLOSED_SHARE = 0.95  # of a state's rows must be zeros: then no decile of the forecast lies above zero
BY_CHANCE = 1e-6  # so many zeros must be this unlikely, at the series' rate of zeros in its other rows
PANEL_ROWS = 2  # the worth of the panel's share of zeros, for a series that seldom saw the state


def hide_closures(
    y: np.ndarray, rows: DriverRows, drivers: tuple[Driver, ...], wanted: bool
) -> list[np.ndarray]:
    """Make the closed cells of `y` NaN, if that is `wanted`. Returns series x states for each driver.

    The state that covers most zeros goes first, and the rest are judged on the rows that it leaves. So a
    holiday does not close a shop when a flag already says which shops open.
    """
    widths = [rows.of(slice(0, 1)).states(driver).shape[2] for driver in drivers]
    closes = np.zeros((y.shape[1], sum(widths)), dtype=bool)
    by_driver = np.hsplit(closes, np.cumsum(widths)[:-1])  # views
    # A regressor whose future is unknown, such as the number of customers, cannot say when to close.
    known = np.repeat([not rows.is_past(driver) for driver in drivers], widths)
    if not (wanted and known.any() and (y == 0).any()):
        return by_driver
    # Zeros before a series starts or after it ends say nothing of any state.
    left = np.where(within_ends(np.abs(y) > 0), y, np.nan)
    states = [(driver, k) for driver, width in zip(drivers, widths) for k in range(width)]
    blocks = column_blocks(y.shape[1], len(y))
    while (left == 0).any():
        counts, zeros = np.hstack([_rows_and_zeros(left[:, b], rows.of(b), drivers) for b in blocks])
        found = _closed(left, counts, zeros) & ~closes & known
        covered = (zeros * found).sum(axis=0)
        if not covered.any():
            break
        state = covered.argmax()  # among equals the first wins, and the user's own regressors come first
        closes[:, state] |= found[:, state]
        driver, k = states[state]
        for block in blocks:
            shut = rows.of(block).states(driver)[:, :, k] & found[block, state]
            y[:, block][shut] = left[:, block][shut] = np.nan
    return by_driver


def _rows_and_zeros(y: np.ndarray, rows: DriverRows, drivers: tuple[Driver, ...]) -> np.ndarray:
    """2 x series x states: the rows seen in each state, and the zeros among them."""
    return np.dstack([tally(rows.states(driver), ~np.isnan(y), y == 0) for driver in drivers])


def _closed(y: np.ndarray, counts: np.ndarray, zeros: np.ndarray) -> np.ndarray:
    """A series' own rows may show it. Or the panel's do, and its own do not say otherwise."""
    other_zeros = (y == 0).sum(axis=0)[:, None] - zeros
    other_rows = count_seen(y)[:, None] - counts
    elsewhere = (other_zeros + 1) / (other_rows + 2)
    surprise = -zeros * np.log(elsewhere) * (zeros >= CLOSED_SHARE * counts)
    panel_share = zeros.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    share = (zeros + PANEL_ROWS * panel_share) / (counts + PANEL_ROWS)
    typical = weighted_mean(surprise, counts > 0) * min(len(counts), PANEL_EVIDENCE)
    enough = -np.log(BY_CHANCE)
    by_panel = (share >= CLOSED_SHARE) & (typical > enough) & (elsewhere < 0.5)
    return by_panel | (surprise > enough)
