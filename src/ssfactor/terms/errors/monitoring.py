"""A model's volatility and robust filter, packed for the compiled monitor, and unpacked after its rows."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from ssfactor._utils.arrays import plain
from ssfactor.kernels.monitoring import AveragingArrays, Monitor, WidthArrays
from ssfactor.kernels.outliers import RuleArrays
from ssfactor.statespace.parameters import Params
from ssfactor.terms.errors.shape import ErrorShape, EstimateError
from ssfactor.terms.errors.volatility import Averaging, Volatility
from ssfactor.terms.surprises.outliers import OutlierEvents, OutlierRules, OutlierState, shared_shocks

_NONE = np.empty(0)
_NO_MARKS = np.empty((0, 0), dtype=bool)
_NO_RULES = RuleArrays._make([np.empty((2, 0)), *[_NONE] * 7, *[0.0] * 7, np.empty((0, 0))])
_NO_WIDTHS = WidthArrays(
    AveragingArrays(_NONE, _NONE, 0.0, 0.0),
    _NONE,
    np.empty((1, 0)),
    _NONE,
    1.0,
    1.0,
    _NONE,
    _NONE,
    0.0,
    0.0,
    _NONE,
    _NONE,
)


def averaging_arrays(averaging: Averaging) -> AveragingArrays:
    return AveragingArrays(
        plain(averaging.rates), plain(averaging.sides), float(averaging.clip), float(averaging.floor)
    )


def first_step_widths(
    slower: np.ndarray, volatility: Volatility | None, shape: ErrorShape | None, error: EstimateError | None
) -> WidthArrays:
    widths = _NO_WIDTHS._replace(
        inflation=np.ones(len(slower)) if error is None else error.inflation + error.constant,
        slower=plain(slower),
    )
    if volatility is not None:
        widths = widths._replace(
            averaging=averaging_arrays(volatility.averaging),
            level=plain(volatility.level),
            panel_shares=volatility.panel_shares[None],
            weights=plain(volatility.weights),
            size=float(volatility.size[0]),
            power=float(volatility.power[0]),
        )
    if shape is None:
        return widths
    return widths._replace(
        zero=plain(shape.zero),
        cushion=plain(shape.cushion),
        decay=float(shape.decay),
        growth=float(shape.powers[0, 0]),
    )


@dataclass(frozen=True, eq=False)
class Monitoring:
    """The kernels change `monitor` in place."""

    monitor: Monitor
    found: list[OutlierEvents] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        params: Params,
        widths: WidthArrays,
        rules: OutlierRules | None,
        averages: np.ndarray | None,
        sizes: np.ndarray | None,
        outlier_state: OutlierState | None,
        marked: np.ndarray | None = None,
        first_row: int = 0,
    ) -> "Monitoring":
        p = params.k_series
        arrays = _NO_RULES
        first_limits = np.zeros(params.k_series)
        if rules is not None:
            given = (getattr(rules, name) for name in RuleArrays._fields[:-1])
            packed: list[Any] = [plain(x) if isinstance(x, np.ndarray) else float(x) for x in given]
            arrays = RuleArrays._make([*packed, plain(shared_shocks(params).T)])
            if params.memory is not None:
                # It starts empty, so the first error is that of the series' mean, and as large as its swings.
                first_limits = rules.limits.min(axis=0) ** 2 * params.spread
        held = (
            np.empty((0, p)) if averages is None else np.array(averages, order="C"),
            _NONE if sizes is None else np.array(sizes),
            np.zeros((6, p)) if outlier_state is None else np.array(list(vars(outlier_state).values())),
        )
        events = np.empty((p + 256, 5)), np.zeros(1, dtype=np.int64)
        marks = _NO_MARKS if marked is None else plain(marked, bool), int(first_row)
        return cls(Monitor(widths, arrays, int(params.burn), first_limits, *marks, *held, *events))

    @classmethod
    @cache
    def none(cls) -> "Monitoring":
        empty = np.empty((0, 0))
        count = np.zeros(1, dtype=np.int64)
        return cls(Monitor(_NO_WIDTHS, _NO_RULES, 0, _NONE, _NO_MARKS, 0, empty, _NONE, empty, empty, count))

    def collect(self) -> None:
        """Move the monitor's events to `found`, which makes room for more."""
        if count := self.monitor.k_events[0]:
            columns = self.monitor.events[:count].T.copy()
            self.monitor.k_events[0] = 0
            self.found.append(OutlierEvents(*columns[:3].astype(np.int64), *columns[3:]))
