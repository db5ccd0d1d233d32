"""Bring a parsed document up to today's records, one format at a time.

A step edits the plain document in place, and appends any arrays that it adds. It uses no class and no tuning
constant of the package: those move on, and what an old file means must not. Only `with_paths` estimates.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ssfactor.model.sample import FilteredSample
from ssfactor.storage.old_model import OldModel, record
from ssfactor.storage.old_surprises import weigh_surprises
from ssfactor.terms.regression.paths import fit_paths


def _from_format_1(old: OldModel) -> None:
    """It has no own memory, shape, bounds or levels, and its volatility's averaging was fixed."""
    decays = [0.6, 0.9, 0.6, 0.9, 0.98]
    averaging = record("Averaging", decays=decays, sides=[1, 1, -1, -1, 0], clip=6.0, floor=0.02)
    old.add("Volatility", averaging=averaging)
    old.add("Mark", sizes=None, watch=None)
    old.add("State", memory=None)
    old.add("Fit", checksum=None, shape=None, estimate_error=None, screen=None, lead=None, chosen_on=None)
    old.add("Fit", bounds=None, level_bounds=None, stated_bounds=None)
    old.add("Panel", levels=None)
    old.add("Settings", trend=None, blocks=None, idiosyncratic_ar1=False, aggregation=[])
    old.add("Lags", bridge=None)
    old.add("Design", cycles=None)
    old.add("Params", memory=None, lagged_loadings=None, gappy=False)
    old.add("Labels", categories=[])
    old.add("Calendar", hours=[], times=[], days=[])


def _from_format_2(old: OldModel) -> None:
    """It has a linear regression alone, and a field that nothing used."""
    old.add("Mark", earlier=None)
    old.add("Fit", effects=None, paths=None)
    old.add("Labels", by_series=[])
    old.add("Settings", effects="linear", holidays=[])
    old.each("Fit")[0].pop("periods", None)


def _from_format_3(old: OldModel) -> None:
    """An absent row is missing, no series is dormant or slows down towards a bound, and gains are exact.

    Slower series have periods of one length and no terms of their own, and all blocks share one VAR.
    """
    old.add("Labels", absent="missing", slower=[])
    old.add("Fit", dormancy=None)
    old.add("Mark", runs=None, periods=None)
    old.add("Levels", units=[], ends=None)
    old.add("Settings", differenced=False)
    old.add("Aggregation", unit="", longest=0, differenced=False)
    old.add("Bridge", terms=None)
    old.add("Blocks", orders=[], groups=[])
    old.add_array("Bounds", "least", "lower", -np.inf)
    old.add_array("Bounds", "most", "lower", np.inf)
    old.add_array("EstimateError", "gains", "constant", 0.0)


def _from_format_4(old: OldModel) -> None:
    """Its records have names of their own, the outer terms have fields, and options switch others off."""
    _list_outer_terms(old)
    (fit,) = old.each("Fit")
    _state_what_was_off(fit["settings"]["fields"], fit["stopping"]["fields"]["method"])
    rows = fit.pop("chosen_on") or old.length(fit["index"])
    p = old.length(fit["labels"]["fields"]["series"])
    fit["counts"] = old.put(np.full(p, float(rows)))
    fit["stated_bounds"] = fit["stated_bounds"] or old.put(np.full((p, 2), np.nan))
    _add_period_terms(old)
    old.add("Labels", columns=record("Columns", target=None, ids=[], date=None, future=False), utc_hour=None)
    _split_ids(old)
    weigh_surprises(old)
    old.add_array("Bounds", "returns", "lower", 0.0)
    _add_timing_and_gaps(old)
    old.add("Fit", own_past=None, slow_movers=None, shared_level=None, moving_correlations=False)
    old.add("Mark", rates=None, errors=None)
    old.add("Track", past=None)
    old.add("Mark", presence=None)
    settings = fit["settings"]["fields"]
    settings["own_past"] = settings["trend"] == "auto"  # for a refit, unless it was a plainer model

    old.rename("Track", "FilteredSample")
    old.rename("Mark", "Checkpoint")
    old.rename("Cells", "MissingLags")
    old.rename("Fit", "FittedModel", stopping="options")
    old.rename("Stopping", "FitOptions")
    old.rename("Outcome", "FitOutcome")
    old.rename("ErrorShape", "ErrorShape", lean="skew")
    old.rename("Params", "Params", gappy="many_missing_lags")


def _add_timing_and_gaps(old: OldModel) -> None:
    """Weeks lie as their dates say, no term has one holiday, no regressor trends, and gaps are forgotten."""
    old.add("Holidays", shift=0)
    old.add("TermGroup", holiday=-1)
    old.add("Labels", zero_blanks=[])
    old.add("Panel", guessed=None)
    old.add_array("RegressorPaths", "growth", "spread", 0.0)
    old.add_array("RegressorPaths", "unevenness", "spread", 0.0)


def _list_outer_terms(old: OldModel) -> None:
    (fit,) = old.each("Fit")
    linear = old.array(fit["design"]["fields"]["scaling"]["fields"]["centre"])
    old.add("Effects", has_shared=linear.size == 0)
    fit["terms"] = [term for term in [fit.pop("effects")] if term]
    for mark in old.each("Mark"):
        earlier = mark.pop("earlier")
        mark["terms"] = [record("EarlierRegressors", z=earlier)] if earlier else []


def _state_what_was_off(settings: dict[str, Any], method: str) -> None:
    """Stated lags switched the trend off, and most stated options the effects. A refit keeps them so."""
    lags_stated = settings["own_lags"] != "auto" or settings["cross_lags"]
    if lags_stated and settings["trend"] == "auto":
        settings["trend"] = None
    others_stated = settings["penalty"] != "auto" or not settings["volatility"] or method != "em"
    if settings["effects"] == "auto" and (lags_stated or others_stated):
        settings["effects"] = "linear"


def _add_period_terms(old: OldModel) -> None:
    """Before format 4 a bridge had none. They add nothing, so the history that they read is all zeros."""
    for bridge in old.each("Bridge"):
        if bridge["terms"] is not None:
            continue
        series = old.array(bridge["series"])
        slower = [a for a in old.each("Settings")[0]["aggregation"] if a["fields"]["series"] in series]
        J, rows = old.array(bridge["weights"]).shape
        own = old.put(np.zeros((J, 0)))
        coef = old.put(np.zeros((J, 1)))
        bridge["terms"] = record("PeriodTerms", aggregations=slower, seasons=[], own=own, coef=coef)
        for mark in old.each("Mark"):
            mark["periods"] = old.put(np.zeros((rows, 2 * J + old.array(mark["z"]).shape[1])))


def _split_ids(old: OldModel) -> None:
    """The command line joined a series' ids with bars, and titled the series likewise."""
    for labels in old.each("Labels"):
        series = labels["series"]
        title = series["names"][0]
        if labels["transforms"] and title:
            ids = title.split("|")
            labels["columns"]["fields"].update(ids=ids, future=True)
            if len(ids) > 1:
                series.update(index="multi", names=ids, values=[name.split("|") for name in series["values"]])


def with_paths(sample: FilteredSample) -> FilteredSample:
    """Formats 1 and 2 do not say what to expect in a regressor's gaps. It is learned from the rows held."""
    labels = sample.fit.labels
    if sample.fit.paths is not None or not labels.all_regressors:
        return sample
    paths = fit_paths(sample.panel.z, labels.all_regressors, labels.calendar, sample.panel.index)
    return replace(sample, fit=replace(sample.fit, paths=paths))


def upgrade(tree: Any, arrays: list[np.ndarray], version: int) -> None:
    old = OldModel(tree, arrays)
    for step in STEPS[version - 1 :]:
        step(old)


# The nth step takes format n to format n + 1.
STEPS = [_from_format_1, _from_format_2, _from_format_3, _from_format_4]
FORMAT = len(STEPS) + 1
