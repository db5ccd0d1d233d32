"""The states in which a series is closed: a flag, a level, a holiday or a weekday on which it is zero."""

import numpy as np

from ssfactor._utils.arrays import column_blocks
from ssfactor.terms.averaging import PANEL_EVIDENCE
from ssfactor.terms.effects.drivers import Driver, DriverRows

CLOSED_SHARE = 0.95  # of a state's rows must be zeros: then no decile of the forecast lies above zero
BY_CHANCE = 1e-6  # so many zeros must be this unlikely, at the series' rate of zeros in its other rows
PANEL_ROWS = 2  # the worth of the panel's share of zeros, for a series that seldom saw the state


def find_closures(
    y: np.ndarray, rows: DriverRows, drivers: tuple[Driver, ...], wanted: bool
) -> list[np.ndarray]:
    """For each driver, series x states. None is marked unless they are `wanted`.

    The state that covers most zeros goes first, and the rest are judged on the rows that it leaves. So a
    holiday does not close a shop when a flag already says which shops open.
    """
    widths = [rows.of(slice(0, 1)).states(driver).shape[2] for driver in drivers]
    closes = np.zeros((y.shape[1], sum(widths)), dtype=bool)
    # A regressor whose future is unknown, such as the number of customers, cannot say when a series is
    # closed.
    known = np.repeat([d.regressor < 0 or not rows.regressors[d.regressor].past for d in drivers], widths)
    if not (wanted and known.any() and (y == 0).any()):
        return [closes[:, first : first + n] for first, n in zip(np.cumsum([0, *widths]), widths)]
    y = y.copy()
    # Zeros before a series starts or after it ends say nothing of any state.
    active = np.nan_to_num(y) != 0
    y[~(np.maximum.accumulate(active) & np.maximum.accumulate(active[::-1])[::-1])] = np.nan
    while (y == 0).any():
        counts, zeros = _tally(y, rows, drivers)
        found = _closed(counts, zeros, (~np.isnan(y)).sum(axis=0), (y == 0).sum(axis=0)) & ~closes & known
        if not (covered := (zeros * found).sum(axis=0)).any():
            break
        # Among equals the first wins, and the user's own regressors come first.
        state = int(np.argmax(covered * (1 + 1e-9) ** -np.arange(len(covered))))
        closes[:, state] |= found[:, state]
        d = int(np.searchsorted(np.cumsum(widths), state, "right"))
        for block in column_blocks(*y.shape[::-1]):
            on = rows.of(block).states(drivers[d])[:, :, state - sum(widths[:d])]
            y[:, block][on & found[block, state]] = np.nan
    return np.split(closes, np.cumsum(widths)[:-1], axis=1)


def _tally(y: np.ndarray, rows: DriverRows, drivers: tuple[Driver, ...]) -> np.ndarray:
    """2 x series x states: the rows seen in each state, and the zeros among them."""
    parts = []
    for block in column_blocks(*y.shape[::-1]):
        cells = np.stack([~np.isnan(y[:, block].T), y[:, block].T == 0], axis=1) * 1.0
        own = rows.of(block)
        parts.append(
            np.concatenate([cells @ own.states(d).transpose(1, 0, 2).astype(float) for d in drivers], 2)
        )
    return np.concatenate(parts).transpose(1, 0, 2)


def _closed(counts: np.ndarray, zeros: np.ndarray, seen: np.ndarray, all_zeros: np.ndarray) -> np.ndarray:
    """A series' own rows may show it. Or the panel's do, and its own do not say otherwise."""
    elsewhere = (all_zeros[:, None] - zeros + 1) / (seen[:, None] - counts + 2)
    surprise = -zeros * np.log(elsewhere) * (zeros >= CLOSED_SHARE * counts)
    panel_share = zeros.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    share = (zeros + PANEL_ROWS * panel_share) / (counts + PANEL_ROWS)
    typical = (
        surprise.sum(axis=0) / np.maximum((counts > 0).sum(axis=0), 1) * min(len(counts), PANEL_EVIDENCE)
    )
    by_panel = (share >= CLOSED_SHARE) & (typical > -np.log(BY_CHANCE)) & (elsewhere < 0.5)
    return by_panel | (surprise > -np.log(BY_CHANCE))
