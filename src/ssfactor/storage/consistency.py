"""Cheap checks that a model's records fit together, where the schema's named axes cannot say so."""

import numpy as np
import pandas as pd

from ssfactor.data.aggregation import KINDS
from ssfactor.data.periods import UNITS
from ssfactor.data.transforms import ORDER
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import Checkpoint, FilteredSample
from ssfactor.terms.effects.drivers import DriverRows


def check_consistency(sample: FilteredSample) -> None:
    fit = sample.fit
    panel = sample.panel
    _check_fit(fit)
    _check_effects(sample)
    checkpoints = (sample.start, *sample.recent, sample.end)
    for checkpoint in checkpoints:
        _check_checkpoint(checkpoint, fit)
    first = sample.start.state.rows
    last = sample.end.state.rows
    _require(last - first == len(panel.y) >= sample.hidden >= 0, "the filter's states", "the rows")
    inside = all(0 <= first <= checkpoint.state.rows <= last for checkpoint in checkpoints)
    _require(inside and len(sample.recent) > 0, "the filter's recent states", "the rows")
    events = sample.events
    _require(
        _within(events.rows - first, last - first) and _within(events.series, fit.params.k_series),
        "the robust filter's events",
        "the rows",
    )
    kind = {pd.PeriodIndex: "period", pd.DatetimeIndex: "datetime"}.get(type(panel.index), "integer")
    calendar = fit.labels.calendar
    _require(calendar.kind == kind and calendar.step > 0, "the dates", "the calendar")
    _require(kind != "datetime" or calendar.offset is not None, "the dates", "the calendar")
    _require((fit.lead is None) == (panel.levels is None), "the levels", "the training rows")
    if (levels := panel.levels) is not None:
        named = len(levels.kinds) == fit.params.k_series and set(levels.kinds) <= set(ORDER)
        _require(named, "the transforms", "the series")
        _require(
            levels.periods.shape == (fit.params.k_series,) and levels.periods.min() > 0,
            "the periods",
            "the series",
        )
        lost = len(levels.before)
        whole = levels.values.shape == panel.y.shape and (
            lost == levels.depth or (fit.settings.differenced and lost < levels.depth)
        )
        marked = () if levels.ends is None else (len(levels.ends), len(levels.units))
        whole &= marked == ((lost + len(panel.y), fit.params.k_series) if levels.units else ())
        whole &= set(levels.units) <= {"", *UNITS}
        _require(whole and type(levels.dates.dtype) is type(panel.index.dtype), "the levels", "the rows")


def _check_fit(fit: FittedModel) -> None:
    params = fit.params
    design = fit.design
    volatility = fit.volatility
    p = params.k_series
    m = len(design.scaling.scale)
    dynamics = params.dynamics
    terms = sum(len(season.columns()) for season in design.seasons)
    _require(len(fit.scaling.scale) == p, "the scales", "the series")
    _require(len(fit.pipeline.intercept) == fit.estimated.sum(), "the first estimates", "the series")
    _require(fit.labels.transforms is None or len(fit.labels.transforms) == p, "the transforms", "the series")
    _require(
        m == len(fit.labels.regressors) or (m == 0 and fit.effects is not None),
        "the scales",
        "the regressors",
    )
    _require(params.coef.shape[1] == design.k_exog + terms, "the coefficients", "the regressors and seasons")
    _require(dynamics.k_states == dynamics.k_factors * dynamics.order, "the states", "the factors")
    _require((np.diff(params.lags.orders, prepend=0) > 0).all(), "the own lags", "an increasing order")
    _require((fit.exog_model is None) == (m == 0), "the regressors", "their VAR")
    if fit.exog_model is not None:
        whole = fit.exog_model.transition.shape[1] % m == 0
        _require(whole and fit.exog_model.seasonal.shape[1] == terms, "the regressors", "their VAR")
    if volatility is not None:
        k = len(volatility.averaging.decays)
        matched = len(volatility.averaging.sides) == k and len(volatility.weights) == 1 + 2 * k
        _require(matched and len(volatility.size) > 0, "the volatility's weights", "its averages")
    slow = fit.settings.aggregation
    bridge = params.lags.bridge
    blocks = fit.settings.blocks
    sound = all(
        0 <= a.series < p and a.kind in KINDS and a.period > 1 and a.unit in ("", *UNITS) for a in slow
    )
    sound &= set(fit.labels.slower) <= {a.series for a in slow}
    if bridge is not None and (own := bridge.terms) is not None:
        sound &= [a.series for a in own.aggregations] == list(bridge.series) and set(own.aggregations) <= set(
            slow
        )
        width = own.seasonal.stop + own.unequal * (m + 3 * own.k_lengths - 2)
        sound &= own.coef.shape[1] == width and all(
            a.reach <= bridge.weights.shape[1] for a in own.aggregations
        )
    _require(
        sound and (bridge is None or set(bridge.series) <= {a.series for a in slow}),
        "the slower series",
        "the series",
    )
    _require(
        params.state_loadings.shape[1] % max(params.k_factors, 1) == 0, "the lagged loadings", "the factors"
    )
    if blocks is not None:
        sound = len(blocks.factor_names) == params.k_factors and len(blocks.orders) == len(blocks.groups)
        sound &= not blocks.orders or (len(blocks.orders), max(blocks.orders)) == (
            len(blocks.names),
            dynamics.order,
        )
        _require(sound, "the blocks", "the factors")
    _require(
        not params.many_missing_lags
        or ((params.lags.depth > 0 or params.memory is not None) and params.collapsible),
        "the filter's kind",
        "the lags",
    )
    memory = params.memory
    cycles = design.cycles
    _require((memory is None) == (cycles is None), "the own memory", "the design")
    if memory is not None and cycles is not None:
        slots = [pattern.values.shape[1] for pattern in memory.patterns]
        periods = all(pattern.period in (0, count) for pattern, count in zip(memory.patterns, slots))
        _require(periods and slots == [len(cycle.slots) for cycle in cycles], "the patterns", "their cycles")
    if fit.shape is not None:
        filled = len(fit.shape.powers) > 0 and len(fit.shape.keys) > 1
        _require(filled and volatility is not None, "the errors' shape", "the volatility")


def _check_effects(sample: FilteredSample) -> None:
    fit = sample.fit
    panel = sample.panel
    effects = sample.fit.effects
    regressors = fit.labels.all_regressors
    _require(
        panel.z.shape[1] == (regressors[-1].columns.stop if regressors else 0),
        "the regressors",
        "their names",
    )
    _require(effects is not None or not fit.labels.by_series, "the regressors", "the effects")
    if effects is None:
        return
    if (holidays := effects.holidays) is not None:
        sound = _within(holidays.region_of, len(holidays.regions)) and len(holidays.years) == 2
        sound &= _within(holidays.table[:, 0], len(holidays.regions)) and _within(
            holidays.table[:, 1], len(holidays.names)
        )
        _require(sound, "the holidays", "their regions and names")
    for season in effects.seasons:
        _require(season.logs.shape[1] == len(season.cycle.slots), "the seasonal factors", "their cycles")
    for part in effects.parts:
        driver = part.driver
        placed = 0 <= driver.regressor < len(regressors) or driver.kind == "calendar"
        placed |= (
            driver.kind == "holidays" and holidays is not None and len(driver.nodes) == len(holidays.names)
        )
        lags = all(
            -31 <= g.lag < g.lag + g.window <= (effects.depth + 1 if driver.regressor >= 0 else 31)
            for g in driver.groups
        )
        _require(
            placed and lags and len(driver.centre) in (1, len(part.coef)), "the effects", "the regressors"
        )
        paired = all(
            other.kind == "number" and 0 <= other.regressor < len(regressors) for other in driver.partners
        )
        _require(
            paired and all(g.partner < len(driver.partners) for g in driver.groups),
            "the effects",
            "their pairs",
        )
        rows = DriverRows(regressors, holidays, fit.labels.calendar, panel.index[-1:], panel.z[-1:], 0)
        terms = sum(rows.width(driver, group) for group in driver.groups)
        shapes = terms, len(driver.nodes), rows.events(driver).shape[2], rows.states(driver).shape[2]
        held = tuple(x.shape[1] for x in (part.coef, part.response, part.noise, part.closes))
        _require(shapes == held, "the effects", "their terms")


def _check_checkpoint(checkpoint: Checkpoint, fit: FittedModel) -> None:
    state = checkpoint.state
    cells = checkpoint.state.cells
    _require(len(state.mean) == fit.params.system.k_states, "the filter's state", "the factors")
    _require(len(state.recent) == fit.params.lags.depth, "the last rows", "the lags")
    lags = (fit.design.exog_lags, len(fit.design.scaling.scale))
    reach = fit.effects and fit.effects.depth
    earlier = None if checkpoint.earlier is None else len(checkpoint.earlier)
    _require(checkpoint.z.shape == lags and earlier == reach, "the last regressors", "their lags")
    held = None if checkpoint.averages is None else len(checkpoint.averages)
    wanted = None if fit.volatility is None else len(fit.volatility.averaging.decays)
    _require(held == wanted, "the averages of errors", "the volatility")
    _require(
        (checkpoint.outlier_state is None) == (fit.outlier_rules is None),
        "the robust filter's state",
        "its limits",
    )
    _require((checkpoint.runs is None) == (fit.dormancy is None), "the runs of equal values", "dormancy")
    terms = fit.params.period_terms
    periods = None if checkpoint.periods is None else checkpoint.periods.shape
    _require(
        periods == (terms and (terms.rows_held, 2 * len(terms.own) + lags[1])),
        "the last periods",
        "the slower series",
    )
    _require((checkpoint.sizes is None) == (fit.shape is None), "the series' sizes", "the errors' shape")
    _require((state.memory is None) == (fit.params.memory is None), "the filter's state", "the own memory")
    if (memory := state.memory) is not None:
        own_past = fit.params.own_past
        sized = len(memory.mean) == own_past.size and memory.root.shape[1:] == (
            own_past.k_uncertain,
            state.root.shape[1],
        )
        _require(
            sized and _within(memory.series, fit.params.k_series), "the filter's state", "the own memory"
        )
    if cells:
        known = _within(cells.series, fit.params.k_series) and _within(cells.pairs, len(cells))
        _require(known and cells.root.shape[1] == state.root.shape[1], "the missing lags", "the state")


def _within(positions: np.ndarray, length: int) -> bool:
    return bool(((positions >= 0) & (positions < length)).all())


def _require(holds: bool | np.bool_, what: str, other: str) -> None:
    if not holds:
        raise ValueError(f"{what} do not agree with {other}")
