"""A model's volatility and accounts, as the named tuples that the compiled monitor takes."""

from typing import Any

import numpy as np

from ssfactor._utils.arrays import plain
from ssfactor.kernels.monitoring import Monitor, ShapeArrays, VolatilityArrays
from ssfactor.kernels.weighing import BeliefArrays
from ssfactor.model.checkpoint import Checkpoint
from ssfactor.model.fitted import FittedModel
from ssfactor.statespace.moments import shared_shocks


def new_monitor(fit: FittedModel, at: Checkpoint, **parts: Any) -> Monitor:
    """`parts` are its fields for each row. The kernels change its states in place, so those are copies."""
    params = fit.params
    volatility = fit.volatility
    shape = fit.shape
    p = params.k_series
    parts["inflation"] = np.ones(p)
    if fit.estimate_error is not None:
        parts["inflation"] = fit.estimate_error.inflation + fit.estimate_error.constant
    if volatility is not None:
        parts["volatility"] = VolatilityArrays(
            volatility.averaging.arrays,
            plain(volatility.level),
            volatility.panel_shares[None],
            plain(volatility.weights),
            volatility.size[0],
            volatility.power[0],
            np.array(at.averages, order="C"),
        )
    if shape is not None:
        parts["shape"] = ShapeArrays(
            plain(shape.zero),
            plain(shape.cushion),
            float(shape.decay),
            shape.powers[0, 0],
            np.array(at.sizes),
        )
    if fit.accounts is not None:
        parts["accounts"] = fit.accounts.arrays
        parts["beliefs"] = BeliefArrays(*(np.array(x, order="C") for x in vars(at.beliefs).values()))
        parts["shared"] = plain(shared_shocks(params).T)
        parts["noise"] = plain(params.noise)
        parts["spread"] = plain(params.spread)
    slower = plain(fit.settings.slow(p))
    return Monitor(slower=slower, burn=int(params.burn), first_row=int(at.rows), **parts)
