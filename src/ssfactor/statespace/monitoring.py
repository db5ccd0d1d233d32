"""A model's volatility and robust filter, packed for the compiled monitor, and unpacked after its rows."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from ssfactor._utils.arrays import plain
from ssfactor.kernels.monitoring import Absorption, Monitor, Widths
from ssfactor.kernels.screening import Rules
from ssfactor.statespace.error_shape import ErrorShape, EstimateError
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.screening import Events, Screen, Watch, shared_shocks
from ssfactor.statespace.volatility import Averaging, Volatility

_NONE = np.empty(0)
_NO_RULES = Rules._make([np.empty((2, 0)), *[_NONE] * 7, *[0.0] * 8, np.empty((0, 0))])
_NO_WIDTHS = Widths(
    Absorption(_NONE, _NONE, 0.0, 0.0), _NONE, _NONE, 1.0, 1.0, _NONE, _NONE, 0.0, 0.0, _NONE, _NONE
)


def absorption(averaging: Averaging) -> Absorption:
    return Absorption(
        plain(averaging.rates), plain(averaging.sides), float(averaging.clip), float(averaging.floor)
    )


def first_step_widths(
    slower: np.ndarray, volatility: Volatility | None, shape: ErrorShape | None, error: EstimateError | None
) -> Widths:
    widths = _NO_WIDTHS._replace(
        inflation=np.ones(len(slower)) if error is None else error.inflation + error.constant,
        slower=plain(slower),
    )
    if volatility is not None:
        widths = widths._replace(
            absorption=absorption(volatility.averaging),
            level=plain(volatility.level),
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
    found: list[Events] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        params: Params,
        widths: Widths,
        screen: Screen | None,
        averages: np.ndarray | None,
        sizes: np.ndarray | None,
        watch: Watch | None,
    ) -> "Monitoring":
        p, rules, first_limits = params.k_series, _NO_RULES, np.zeros(params.k_series)
        if screen is not None:
            given = (getattr(screen, name) for name in Rules._fields[:-1])
            packed: list[Any] = [plain(x) if isinstance(x, np.ndarray) else float(x) for x in given]
            rules = Rules._make([*packed, plain(shared_shocks(params).T)])
            if params.memory is not None:
                # It starts empty, so the first error is that of the series' mean, and as large as its swings.
                first_limits = screen.limits.min(axis=0) ** 2 * params.spread
        held = (
            np.empty((0, p)) if averages is None else np.array(averages, order="C"),
            _NONE if sizes is None else np.array(sizes),
            np.zeros((6, p)) if watch is None else np.array(list(vars(watch).values())),
        )
        events = np.empty((p + 256, 5)), np.zeros(1, dtype=np.int64)
        return cls(Monitor(widths, rules, int(params.burn), first_limits, *held, *events))

    @classmethod
    @cache
    def none(cls) -> "Monitoring":
        empty, count = np.empty((0, 0)), np.zeros(1, dtype=np.int64)
        return cls(Monitor(_NO_WIDTHS, _NO_RULES, 0, _NONE, empty, _NONE, empty, empty, count))

    def collect(self) -> None:
        """Move the monitor's events to `found`, which makes room for more."""
        if count := self.monitor.k_events[0]:
            columns, self.monitor.k_events[0] = self.monitor.events[:count].T.copy(), 0
            self.found.append(Events(*columns[:3].astype(np.int64), *columns[3:]))
