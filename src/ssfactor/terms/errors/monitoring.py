"""A model's volatility and robust filter, as the named tuples that the compiled monitor takes."""

from typing import Any

import numpy as np

from ssfactor._utils.arrays import plain
from ssfactor.kernels.monitoring import AveragingArrays, Event, Monitor, ShapeArrays, VolatilityArrays
from ssfactor.kernels.outliers import RuleArrays
from ssfactor.statespace.parameters import Params
from ssfactor.terms.errors.shape import ErrorShape, EstimateError
from ssfactor.terms.errors.volatility import Averaging, Volatility
from ssfactor.terms.surprises.outliers import OutlierEvents, OutlierRules, OutlierState, shared_shocks


def averaging_arrays(averaging: Averaging) -> AveragingArrays:
    return AveragingArrays(
        plain(averaging.rates), plain(averaging.sides), float(averaging.clip), float(averaging.floor)
    )


def new_monitor(
    params: Params,
    slower: np.ndarray,
    volatility: Volatility | None,
    shape: ErrorShape | None,
    error: EstimateError | None,
    rules: OutlierRules | None,
    averages: np.ndarray | None,
    sizes: np.ndarray | None,
    outlier_state: OutlierState | None,
    marked: np.ndarray | None,
    first_row: int,
) -> Monitor:
    """The kernels change its states in place, so those are copies."""
    p = params.k_series
    parts: dict[str, Any] = {
        "outlier_state": np.zeros((6, p)),
        "inflation": np.ones(p),
        "first_limits": np.zeros(p),
    }
    if error is not None:
        parts["inflation"] = error.inflation + error.constant
    if marked is not None:
        parts["marked"] = plain(marked, bool)
    if outlier_state is not None:
        parts["outlier_state"] = np.array(list(vars(outlier_state).values()))
    if volatility is not None:
        parts["volatility"] = VolatilityArrays(
            averaging_arrays(volatility.averaging),
            plain(volatility.level),
            volatility.panel_shares[None],
            plain(volatility.weights),
            volatility.size[0],
            volatility.power[0],
            np.array(averages, order="C"),
        )
    if shape is not None:
        parts["shape"] = ShapeArrays(
            plain(shape.zero), plain(shape.cushion), float(shape.decay), shape.powers[0, 0], np.array(sizes)
        )
    if rules is not None:
        given = (getattr(rules, name) for name in RuleArrays._fields[:-1])
        packed: list[Any] = [plain(x) if isinstance(x, np.ndarray) else float(x) for x in given]
        parts["rules"] = RuleArrays(*packed)._replace(shared=plain(shared_shocks(params).T))
        if params.memory is not None:
            # It starts empty, so the first error is that of the series' mean, and as large as its swings.
            parts["first_limits"] = rules.limits.min(axis=0) ** 2 * params.spread
    return Monitor(slower=plain(slower), burn=int(params.burn), first_row=int(first_row), **parts)


def as_outlier_events(events: list[Event]) -> OutlierEvents:
    return OutlierEvents(*map(np.array, zip(*events))) if events else OutlierEvents.none()
