"""The effects' place in a fit, and their lines in the summary."""

from ssfactor._utils.checks import listing, printable
from ssfactor.data.regressors import Regressor
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.effects.fit import fit_effects
from ssfactor.terms.effects.parameters import DriverEffect, Effects
from ssfactor.terms.effects.tables import driver_name
from ssfactor.terms.interface import Facts
from ssfactor.terms.task import FitTask

_MOST_NAMED = 8
_SHRUNK_AWAY = 0.01  # standard errors
_DATED = {
    "weekday": "weekday",
    "day:2": "hour",
    "year:1": "time of year",
    "weekday*day:2": "hour of the week",
    "day:3*year:2": "hour by time of year",
    "pay days": "pay days",
    "weekend*year:6": "weekend by time of year",
    "weeks": "week of the year",
    "trading days": "trading days",
    "leap day": "leap day",
}


def fit(task: FitTask) -> FitTask:
    if found := fit_effects(task):
        effects, used = found
        adjusted = task.with_term(effects)
        # If nothing is left of any series, the linear regression must serve.
        if adjusted.scaling.varies.any():
            return adjusted._replace(used=task.used + used, cycles_taken=effects.cycle_names)
    if task.panel.labels.by_series or task.settings.holidays:
        raise ValueError(
            "endog is exactly what its regressors and holidays make it, which leaves no error to forecast. "
            "Check that no regressor is made from it."
        )
    return task


def describe(sample: FilteredSample) -> Facts:
    fit = sample.fit
    effects = fit.term(Effects)
    if effects is None:
        return []
    holidays = ""
    if effects.holidays:
        holidays = f"{len(effects.holidays.names[:-1])} of {listing(filter(None, effects.holidays.regions))}"
    calendar = dict.fromkeys(_DATED[group.calendar] for group in effects.calendar_groups)
    return [
        ("By series" if fit.k_linear else "Regressors", _regressors(fit, effects)),
        ("Effects", _kind(fit, effects)),
        ("Holidays", holidays),
        ("Calendar", ", ".join(calendar)),
        ("Closed", ", ".join(_closure(fit, part) for part in effects.parts if part.closes.any())),
    ]


def _kind(fit: FittedModel, effects: Effects) -> str:
    count = effects.multiplies.sum()
    kind = "linear" if fit.settings.effects == "linear" else "additive"
    if count:
        kind = "multiplicative"
    if 0 < count < fit.estimated.sum():
        kind += f" in {count} series, additive in the rest"
    if fit.settings.effects == "auto":
        kind += " (auto)"
    return kind


def _closure(fit: FittedModel, part: DriverEffect) -> str:
    return f"{part.closes.any(axis=1).sum()} series by {printable(driver_name(fit, part.driver))}"


def _regressors(fit: FittedModel, effects: Effects) -> str:
    shown = [
        f"{printable(regressor.name)[:20]} ({_terms(regressor, fitted)})"
        for regressor, fitted in effects.by_regressor(fit.labels)
    ]
    if len(shown) > _MOST_NAMED:
        shown[_MOST_NAMED:] = [f"and {len(shown) - _MOST_NAMED} more"]
    return ", ".join(shown)


def _terms(regressor: Regressor, fitted: DriverEffect | None) -> str:
    if regressor.static:
        return "attribute"
    if fitted is None or not fitted.driver.groups:
        return "past; no lag helps" if regressor.past else "no effect"
    groups = fitted.driver.groups
    if len(groups) == 1 and (abs(fitted.response) <= _SHRUNK_AWAY * fitted.error).all():
        return "no clear effect"
    words = [fitted.driver.kind]
    if fitted.driver.kind == "number":
        words = ["curved" if any(group.detail for group in groups) else "line"]
    if any(group.lag > 0 for group in groups):
        words.append("lagged")
    if any(group.lag < 0 for group in groups):
        words.append("anticipated")
    if any(group.partner >= 0 for group in groups):
        words.append("by the other numbers")
    words += dict.fromkeys(f"by {_DATED[group.calendar]}" for group in groups if group.calendar)
    return ", ".join(words)
