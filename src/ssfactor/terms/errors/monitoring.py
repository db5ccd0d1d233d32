"""A model's volatility and robust filter, as the named tuples that the compiled monitor takes."""

from typing import Any

import numpy as np

from ssfactor._utils.arrays import plain
from ssfactor.kernels.monitoring import Monitor, ShapeArrays, VolatilityArrays
from ssfactor.kernels.outliers import RuleArrays
from ssfactor.model.checkpoint import Checkpoint
from ssfactor.model.fitted import FittedModel
from ssfactor.terms.surprises.outliers import shared_shocks


def new_monitor(fit: FittedModel, at: Checkpoint, marked: np.ndarray | None) -> Monitor:
    """The kernels change its states in place, so those are copies."""
    params = fit.params
    volatility = fit.volatility
    shape = fit.shape
    rules = fit.outlier_rules
    p = params.k_series
    parts: dict[str, Any] = {
        "outlier_state": np.zeros((6, p)),
        "inflation": np.ones(p),
        "first_limits": np.zeros(p),
    }
    if fit.estimate_error is not None:
        parts["inflation"] = fit.estimate_error.inflation + fit.estimate_error.constant
    if marked is not None:
        parts["marked"] = plain(marked, bool)
    if at.outlier_state is not None:
        parts["outlier_state"] = np.array(list(vars(at.outlier_state).values()))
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
    if rules is not None:
        given = (getattr(rules, name) for name in RuleArrays._fields[:-1])
        packed: list[Any] = [plain(x) if isinstance(x, np.ndarray) else float(x) for x in given]
        parts["rules"] = RuleArrays(*packed)._replace(shared=plain(shared_shocks(params).T))
        if params.memory is not None:
            # It starts empty, so the first error is that of the series' mean, and as large as its swings.
            parts["first_limits"] = rules.limits.min(axis=0) ** 2 * params.spread
    slower = plain(fit.settings.slow(p))
    return Monitor(slower=slower, burn=int(params.burn), first_row=int(at.rows), **parts)
