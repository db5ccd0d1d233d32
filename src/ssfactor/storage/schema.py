"""What a saved model holds: each record's name and fields in the file, and the class that they fill.

Every string here, but for the values of `attributes`, is part of the format. When a class is renamed only its
import changes; when an attribute is, `attributes` maps the field to it. Any other change needs a new FORMAT
and a step in `migrations`.

A field's kind is one of these, or several joined by " | ":

    null, flag, integer, number, text    JSON's own values
    nan                                  null, where it stands for a number that is absent
    floats(a, b), integers(a)            an array, with a name or a number for the length of each axis
    index(a)                             a pandas index
    a record's name
    KIND list                            a tuple of any length

Axes of one name have one length: throughout the model for those in SHARED_AXES, and otherwise in one record.
"""

from dataclasses import dataclass, field

from ssfactor.data.aggregation import Aggregation
from ssfactor.data.calendar import Calendar
from ssfactor.data.categories import Category
from ssfactor.data.cycles import Cycle
from ssfactor.data.holidays import Holidays
from ssfactor.data.panel import Anchor, Labels, Levels, Panel
from ssfactor.data.regressors import SeriesRegressor
from ssfactor.data.scaling import Design, Scaling
from ssfactor.data.seasons import Season
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import Checkpoint, FilteredSample
from ssfactor.paper.estimator import Estimates
from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.statespace.own_past.lags import Lags
from ssfactor.statespace.own_past.memory import Memory, MemoryState, Pattern
from ssfactor.statespace.own_past.missing_lags import MissingLags
from ssfactor.statespace.parameters import Params
from ssfactor.statespace.slower.bridge import Bridge
from ssfactor.statespace.slower.periods import PeriodTerms
from ssfactor.statespace.state import State
from ssfactor.terms.bounds.parameters import Bounds
from ssfactor.terms.dormancy.parameters import Dormancy, Runs
from ssfactor.terms.effects.drivers import Driver, TermGroup
from ssfactor.terms.effects.parameters import DriverEffect, Effects, ErrorSpread, SeasonalFactor
from ssfactor.terms.errors.shape import ErrorShape, EstimateError
from ssfactor.terms.errors.volatility import Averaging, Volatility
from ssfactor.terms.factors.blocks import Blocks
from ssfactor.terms.factors.methods import FitOutcome
from ssfactor.terms.regression.paths import RegressorPaths
from ssfactor.terms.regression.regressor_var import ExogModel
from ssfactor.terms.settings import FitOptions, Settings
from ssfactor.terms.surprises.outliers import OutlierEvents, OutlierRules, OutlierState

FORMAT = 4
ROOT = "Track"
SHARED_AXES = frozenset({"series", "regressors", "z_columns", "factors", "states", "depth"})


@dataclass(frozen=True)
class Record:
    cls: type
    fields: dict[str, str]  # the kind of each, by its name in the file
    attributes: dict[str, str] = field(default_factory=dict)  # of the fields that `cls` names otherwise

    def attribute(self, name: str) -> str:
        return self.attributes.get(name, name)


RECORDS = {
    "Track": Record(
        FilteredSample,
        {
            "fit": "Fit",
            "origin": "integer",
            "panel": "Panel",
            "hidden": "integer",
            "start": "Mark",
            "recent": "Mark list",
            "end": "Mark",
            "events": "Events",
        },
    ),
    "Panel": Record(
        Panel,
        {
            "y": "floats(rows, series)",
            "z": "floats(rows, z_columns)",
            "index": "index(rows)",
            "labels": "Labels",
            "levels": "Levels | null",
        },
    ),
    "Levels": Record(
        Levels,
        {
            "kinds": "text list",
            "values": "floats(rows, series)",
            "before": "floats(lost, series)",
            "dates": "index(lost)",
            "periods": "integers(series)",
            "phases": "integers(series)",
            "anchor": "Anchor | null",
            "units": "text list",
            "ends": "integers(held, series) | null",
        },
    ),
    "Anchor": Record(Anchor, {"mean": "floats(series, 2)", "cov": "floats(series, 2, 2)"}),
    "Mark": Record(
        Checkpoint,
        {
            "state": "State",
            "z": "floats(lags, linear)",
            "averages": "floats(averages, series) | null",
            "sizes": "floats(series) | null",
            "watch": "Watch | null",
            "earlier": "floats(reach, z_columns) | null",
            "runs": "Runs | null",
            "periods": "floats(held, columns) | null",
        },
        {"watch": "outlier_state"},
    ),
    "Runs": Record(
        Runs, {"value": "floats(series)", "length": "integers(series)", "gap": "integers(series)"}
    ),
    "Dormancy": Record(
        Dormancy,
        {
            "patience": "integers(2, series)",
            "late": "integers(series)",
            "hazard": "floats(2, 24)",
            "habit": "floats(2, 3, series)",
            **dict.fromkeys(["step", "reach", "moving"], "floats(series)"),
        },
    ),
    "State": Record(
        State,
        {
            "rows": "integer",
            "mean": "floats(carried)",
            "root": "floats(carried, shocks)",
            "recent": "floats(depth, series)",
            "cells": "Cells",
            "memory": "MemoryState | null",
        },
    ),
    "MemoryState": Record(
        MemoryState,
        {
            "mean": "floats(own, series)",
            "series": "integers(uncertain)",
            "root": "floats(uncertain, k, shocks)",
            "private": "floats(uncertain, k, k)",
        },
    ),
    "Cells": Record(
        MissingLags,
        {
            "series": "integers(cells)",
            "ages": "integers(cells)",
            "mean": "floats(cells)",
            "root": "floats(cells, shocks)",
            "pairs": "integers(2, pairs)",
            "private": "floats(pairs)",
        },
    ),
    "Fit": Record(
        FittedModel,
        {
            "labels": "Labels",
            "settings": "Settings",
            "stopping": "Stopping",
            "index": "index(rows)",
            "origin": "integer",
            "excluded": "index(excluded)",
            "scaling": "Scaling",
            "design": "Design",
            "params": "Params",
            "exog_model": "ExogModel | null",
            "volatility": "Volatility | null",
            "pipeline": "Estimates",
            "outcome": "Outcome",
            "checksum": "floats(series) | null",
            "shape": "ErrorShape | null",
            "estimate_error": "EstimateError | null",
            "screen": "Screen | null",
            "bounds": "Bounds | null",
            "level_bounds": "Bounds | null",
            "lead": "index(lead) | null",
            "stated_bounds": "floats(series, 2) | null",
            "chosen_on": "integer | null",
            "effects": "Effects | null",
            "paths": "RegressorPaths | null",
            "dormancy": "Dormancy | null",
        },
        {"stopping": "options", "screen": "outlier_rules"},
    ),
    "Labels": Record(
        Labels,
        {
            "series": "index(series)",
            "regressors": "index(regressors)",
            "calendar": "Calendar",
            "pandas": "flag",
            "named_regressors": "flag",
            "transforms": "text list | null",
            "categories": "Category list",
            "by_series": "SeriesRegressor list",
            "absent": "text",
            "slower": "integer list",
        },
    ),
    "Category": Record(Category, {"name": "text", "levels": "text list"}),
    "SeriesRegressor": Record(
        SeriesRegressor, {"name": "text", "levels": "text list | null", "past": "flag", "static": "flag"}
    ),
    "RegressorPaths": Record(
        RegressorPaths,
        {
            "seasons": "text list",
            "pattern": "floats(terms, z_columns)",
            **dict.fromkeys(["persistence", "spread", "usual"], "floats(z_columns)"),
            "ends": "floats(2, z_columns)",
        },
    ),
    "Effects": Record(
        Effects,
        {
            "parts": "DriverEffect list",
            "seasons": "SeasonalFactor list",
            "holidays": "Holidays | null",
            "multiplies": "integers(series)",
            **dict.fromkeys(["unit", "centre", "noisy", "size"], "floats(series)"),
            "spread": "ErrorSpread | null",
        },
    ),
    "ErrorSpread": Record(
        ErrorSpread,
        {
            "by_hour": "floats(series, 24)",
            "nodes": "floats(series, nodes)",
            "by_effect": "floats(series, nodes)",
        },
    ),
    "DriverEffect": Record(
        DriverEffect,
        {
            "driver": "Driver",
            "coef": "floats(series, terms)",
            **dict.fromkeys(["response", "error", "shares"], "floats(series, nodes)"),
            "noise": "floats(series, events)",
            "closes": "integers(series, closures)",
        },
    ),
    "Driver": Record(
        Driver,
        {
            "kind": "text",
            "regressor": "integer",
            "nodes": "floats(nodes)",
            "usual": "number | nan",
            "groups": "TermGroup list",
            "centre": "floats(centres)",
            "scale": "number",
            "logged": "flag",
            "least": "number | nan",
            "rare": "flag",
            "partners": "Driver list",
        },
    ),
    "TermGroup": Record(
        TermGroup,
        {"detail": "flag", "lag": "integer", "window": "integer", "calendar": "text", "partner": "integer"},
    ),
    "SeasonalFactor": Record(SeasonalFactor, {"cycle": "Cycle", "logs": "floats(series, slots)"}),
    "Holidays": Record(
        Holidays,
        {
            "regions": "text list",
            "region_of": "integers(series)",
            "names": "text list",
            "years": "integer list",
            "table": "integers(holidays, 3)",
        },
    ),
    "Calendar": Record(
        Calendar,
        {
            "kind": "text",
            "step": "number",
            "freq": "text | null",
            "months": "integer",
            "weekmask": "text | null",
            "holidays": "text list",
            "strict": "flag",
            "patience": "number | null",
            "tz": "text | null",
            "hours": "text list",
            "times": "integer list",
            "days": "integer list",
        },
    ),
    "Settings": Record(
        Settings,
        {
            "k_factors": "integer | text",
            "k_spikes": "integer | text",
            "factor_order": "integer | text",
            "own_lags": "integer list | text",
            "cross_lags": "integer",
            "exog_lags": "integer",
            "seasonal": "number list | text",
            "penalty": "number | text | null",
            "volatility": "flag | text",
            "standardize": "flag",
            "trend": "text | null",
            "idiosyncratic_ar1": "flag",
            "aggregation": "Aggregation list",
            "blocks": "Blocks | null",
            "effects": "text",
            "holidays": "text list",
            "differenced": "flag",
        },
    ),
    "Stopping": Record(FitOptions, {"method": "text", "maxiter": "integer", "tolerance": "number"}),
    "Outcome": Record(
        FitOutcome,
        {
            "converged": "flag",
            "reason": "text",
            "history": "floats(iterations)",
            "capped": "flag",
            "wild": "integer",
        },
    ),
    "Scaling": Record(Scaling, {"centre": "floats(columns)", "scale": "floats(columns)"}),
    "Design": Record(
        Design,
        {
            "scaling": "Scaling",
            "exog_lags": "integer",
            "seasons": "Season list",
            "cycles": "Cycle list | null",
        },
    ),
    "Cycle": Record(
        Cycle,
        {
            "name": "text",
            "period": "number",
            "count": "integer",
            "anchor": "number",
            "slots": "integers(slots)",
        },
    ),
    "Season": Record(Season, {"name": "text", "period": "number", "harmonics": "integer list"}),
    "Params": Record(
        Params,
        {
            "intercept": "floats(series)",
            "coef": "floats(series, columns)",
            "lags": "Lags",
            "loadings": "floats(series, factors)",
            "spikes": "floats(series, spikes)",
            "noise": "floats(series)",
            "dynamics": "Dynamics",
            "burn": "integer",
            "spread": "floats(series)",
            "u2": "floats(series, factors) | null",
            "memory": "Memory | null",
            "lagged_loadings": "floats(series, lagged) | null",
            "gappy": "flag",
        },
        {"gappy": "many_missing_lags"},
    ),
    "Memory": Record(
        Memory,
        {
            "rates": "floats(modes)",
            "gains": "floats(series, modes)",
            "drift": "floats(series)",
            "patterns": "Pattern list",
        },
    ),
    "Pattern": Record(
        Pattern,
        {
            "values": "floats(series, slots)",
            "period": "integer",
            "share": "floats(series)",
            "decay": "floats(series)",
        },
    ),
    "Lags": Record(
        Lags,
        {
            "orders": "integers(own)",
            "own": "floats(series, own)",
            "cross": "floats(cross, series, series)",
            "bridge": "Bridge | null",
        },
    ),
    "Bridge": Record(
        Bridge,
        {
            "series": "integers(slow)",
            "weights": "floats(slow, rows)",
            "coef": "floats(slow, series)",
            "terms": "PeriodTerms | null",
        },
    ),
    "PeriodTerms": Record(
        PeriodTerms,
        {
            "aggregations": "Aggregation list",
            "seasons": "Season list",
            "own": "floats(slow, lags)",
            "coef": "floats(slow, columns)",
        },
    ),
    "Aggregation": Record(
        Aggregation,
        {
            "series": "integer",
            "kind": "text",
            "period": "integer",
            "unit": "text",
            "longest": "integer",
            "differenced": "flag",
        },
    ),
    "Blocks": Record(
        Blocks,
        {
            "names": "text list",
            "counts": "integer list",
            "members": "integers(series, blocks)",
            "orders": "integer list",
            "groups": "integer list",
        },
    ),
    "Dynamics": Record(
        Dynamics, {"transition": "floats(factors, states)", "shock_cov": "floats(factors, factors)"}
    ),
    "ExogModel": Record(
        ExogModel,
        {
            "seasonal": "floats(regressors, terms)",
            "intercept": "floats(regressors)",
            "transition": "floats(regressors, lagged)",
            "shock_root": "floats(regressors, shocks)",
        },
    ),
    "Volatility": Record(
        Volatility,
        {
            "level": "floats(series)",
            "weights": "floats(weights)",
            "size": "floats(steps)",
            "power": "floats(steps)",
            "df": "number",
            "averaging": "Averaging",
        },
    ),
    "Averaging": Record(
        Averaging, {"decays": "number list", "sides": "integer list", "clip": "number", "floor": "number"}
    ),
    "ErrorShape": Record(
        ErrorShape,
        {
            "zero": "floats(series)",
            "cushion": "floats(series)",
            "lean": "floats(series)",
            "decay": "number",
            "powers": "floats(steps, 4)",
            "keys": "floats(keys)",
            "quantiles": "floats(2, keys, 25)",
        },
    ),
    "EstimateError": Record(
        EstimateError, dict.fromkeys(["inflation", "constant", "gains"], "floats(series)")
    ),
    "Bounds": Record(
        Bounds,
        {
            "lower": "floats(series)",
            "upper": "floats(series)",
            "whole": "integers(series)",
            "inferred": "integers(series)",
            "least": "floats(series)",
            "most": "floats(series)",
        },
    ),
    "Screen": Record(
        OutlierRules,
        {
            "limits": "floats(2, series)",
            "spread": "floats(series)",
            "ordinary": "floats(series)",
            "swing": "floats(series)",
            "echo": "floats(series)",
            "harmless": "floats(series)",
            "summed": "integers(series)",
            "most_doubt": "floats(series)",
            "notable": "number",
            "streak": "integer",
            "crowd": "number",
            "settling": "integer",
            "doubt": "number",
            "unrest": "number",
            "fading": "number",
        },
        {
            "ordinary": "ordinary_up_to",
            "swing": "least_break",
            "echo": "mean_error_ratio",
            "harmless": "harmless_error",
            "summed": "differenced",
            "most_doubt": "most_pending_sd",
            "doubt": "pending_sd",
            "unrest": "break_sd",
        },
    ),
    "Watch": Record(
        OutlierState,
        dict.fromkeys(["shift", "pending", "streak", "settling", "turbulence", "unrest"], "floats(series)"),
        {"unrest": "extra_variance"},
    ),
    "Events": Record(
        OutlierEvents,
        {
            "rows": "integers(events)",
            "series": "integers(events)",
            "kinds": "integers(events)",
            "jumps": "floats(events)",
            "expected": "floats(events)",
        },
    ),
    "Estimates": Record(
        Estimates,
        {
            "intercept": "floats(varying)",
            "coef": "floats(varying, columns)",
            "resid": "floats(rows, varying)",
            "loadings": "floats(varying, found)",
            "u2": "floats(varying, found)",
            "spikes": "floats(varying, spikes)",
            "factors": "floats(rows, found)",
            "k_factors": "integer",
            "k_spikes": "integer",
            "factor_eigenvalues": "floats(factor_values)",
            "spike_eigenvalues": "floats(spike_values)",
            "tests": "floats(tests, statistics)",
            "regression": "text",
            "count_method": "text",
        },
    ),
}
