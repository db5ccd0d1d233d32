"""The quantiles of a forecast that is a mixture over the accounts of a surprise."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ssfactor._utils.arrays import column_blocks
from ssfactor.data.scaling import Scaling
from ssfactor.terms.adjustment import Adjustment
from ssfactor.terms.errors.shape import KNOTS
from ssfactor.terms.surprises.prospects import Prospect

# Each knot of a component stands for this share of it, so that one component alone keeps its quantiles.
_MASSES = np.diff(special.ndtr(np.r_[-np.inf, (KNOTS[1:] + KNOTS[:-1]) / 2, np.inf]))


class Scenarios(NamedTuple):
    """Forecasts (rows x p) of the adjusted series while it is awake, and what else may befall it."""

    prospect: Prospect
    adjustment: Adjustment  # by the outer terms
    mean: np.ndarray  # in the units of the data, with the prospect's shift
    sd: np.ndarray  # without its doubt

    @property
    def differ(self) -> np.ndarray:
        return np.asarray((self.prospect.doubt > 0) | (self.prospect.rest > 0)) & (self.adjustment.scale != 0)

    def quantiles(self, cells: np.ndarray, scores: np.ndarray, scaling: Scaling) -> np.ndarray:
        """At the knots, for those `cells`, whose usual errors have these `scores`."""
        prospect = self.prospect
        chance, excess, variance = (x[:, cells] for x in prospect.jumps())
        excess -= prospect.shift[cells]
        # They are drawn in to the doubt that the forecast has, which is less if they go beyond its reach.
        doubt = (chance * (excess**2 + variance)).sum(axis=0)
        unit = (scaling.slope * self.adjustment.scale * cells)[cells]
        unit *= np.sqrt(prospect.doubt[cells] / (doubt + 1e-300))
        mean = self.adjustment.restored(self.mean)[cells] + excess * unit
        sd = np.hypot(self.adjustment.restored_sd(self.mean, self.sd)[cells], np.sqrt(variance) * unit)
        rest = prospect.rest[cells]
        at_rest = rest, prospect.value[cells], 0 * rest
        return mixed_quantiles(
            scores, *(np.vstack(x).T for x in zip((chance * (1 - rest), mean, sd), at_rest))
        )


def mixed_quantiles(scores: np.ndarray, chance: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """n x knots. The components (n x k) all have the shape `scores` (n x knots)."""
    out = np.empty(scores.shape)
    wanted = _MASSES.cumsum() - _MASSES / 2
    for block in column_blocks(len(out), chance.shape[1] * len(KNOTS)):
        values = mean[block, :, None] + sd[block, :, None] * scores[block, None]
        n = len(values)
        order = values.reshape(n, -1).argsort(axis=1, kind="stable")
        values = np.take_along_axis(values.reshape(n, -1), order, axis=1)
        masses = np.take_along_axis((chance[block, :, None] * _MASSES).reshape(n, -1), order, axis=1)
        levels = masses.cumsum(axis=1) - masses / 2
        # One interpolation serves all cells, once each has its own stretch of the axis.
        apart = 2 * np.arange(n)[:, None]
        within = wanted.clip(levels[:, :1], levels[:, -1:])
        out[block] = np.interp(within + apart, (levels + apart).ravel(), values.ravel())
    return out
