"""The variance that an event adds: because its effect varies, or because it was seldom seen."""

from collections.abc import Iterable

import numpy as np

from ssfactor._utils.arrays import zero_filled
from ssfactor.terms.effects.drivers import Driver, DriverRows, tally

NOISE_ROWS = 10  # the worth of the panel's noise on an event, beside a series' own rows
UNSEEN_SPREAD = 0.25  # of its effect: how much an event that was seen once is taken to vary


def event_noise(
    driver: Driver,
    blocks: Iterable[tuple[slice, DriverRows]],
    sizes: np.ndarray,
    effect: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """series x kinds of event. `sizes` are absolute errors over those of variance `noise`."""
    parts = []
    dates = np.zeros((1, 1), dtype=bool)
    seen = ~np.isnan(sizes)
    for block, rows in blocks:
        events = rows.events(driver)
        if not events.size:
            return np.zeros((len(noise), 0))
        own = seen[:, block]
        parts.append(tally(events, own, zero_filled(sizes[:, block]), effect[:, block] * own))
        dates = dates | (events & seen[:, block, None]).any(axis=1)
    counts, total, lift = np.hstack(parts)

    pooled = (total.sum(axis=0) + 1) / (counts.sum(axis=0) + 1)
    size = (total + NOISE_ROWS * pooled) / (counts + NOISE_ROWS)
    excess = np.maximum(size**2 - 1 - 2 / np.sqrt(counts.sum(axis=0) + 1), 0)  # beyond what chance could give
    estimate_error = (1 + excess) / (counts + 2)

    # An event fits its own few rows too well. One never seen may differ as much as the others do from none.
    times = np.maximum((np.diff(dates, axis=0, prepend=False) & dates).sum(axis=0), 1)
    lift = lift / np.maximum(counts, 1)
    never = (lift**2).sum(axis=1) / np.maximum((counts > 0).sum(axis=1), 1)
    unseen = np.where(counts.any(axis=0), (UNSEEN_SPREAD * lift / times) ** 2, never[:, None])
    return (excess + estimate_error) * noise[:, None] + unseen
