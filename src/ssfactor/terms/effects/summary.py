"""The summary's lines on regressors, holidays and the calendar."""

from ssfactor._utils.checks import listing, printable
from ssfactor.data.regressors import Regressor
from ssfactor.model.fitted import FittedModel
from ssfactor.terms.effects.parameters import DriverEffect
from ssfactor.terms.effects.tables import driver_name
from ssfactor.terms.settings import spelt_mode

_MOST_NAMED = 8
_SHRUNK_AWAY = 0.01  # standard errors
_DATED = {
    "weekday": "weekday",
    "day:2": "hour",
    "year:1": "time of year",
    "weekday*day:2": "hour of the week",
    "day:3*year:2": "hour by time of year",
    "weeks": "week of the year",
    "trading days": "trading days",
    "leap day": "leap day",
}


def effect_facts(fit: FittedModel) -> list[tuple[str, str]]:
    effects = fit.effects
    settings = fit.settings
    if effects is None:
        return []
    count = int(effects.multiplies.sum())
    live = int(fit.estimated.sum())
    kind = (
        "multiplicative"
        if count
        else "linear"
        if spelt_mode(settings, fit.options, fit.labels) == "linear"
        else "additive"
    )
    kind += f" in {count} series, additive in the rest" * (0 < count < live) + " (auto)" * (
        settings.effects == "auto"
    )
    regressors = [r for r in fit.labels.all_regressors if r.by_series or fit.effects_have_shared]
    fitted = {
        fit.labels.all_regressors[p.driver.regressor].name: p
        for p in effects.parts
        if p.driver.regressor >= 0
    }
    shown = [f"{printable(r.name)[:20]} ({_terms(r, fitted.get(r.name))})" for r in regressors[:_MOST_NAMED]]
    shown += [f"and {len(regressors) - _MOST_NAMED} more"] * (len(regressors) > _MOST_NAMED)
    facts = [("Regressors" if not fit.design.k_exog else "By series", ", ".join(shown))] * bool(shown)
    facts.append(("Effects", kind))
    if (holidays := effects.holidays) is not None:
        facts.append(("Holidays", f"{len(holidays.names[:-1])} of {listing(filter(None, holidays.regions))}"))
    calendar = [
        _DATED[g.calendar] for p in effects.parts if p.driver.kind == "calendar" for g in p.driver.groups
    ]
    facts += [("Calendar", ", ".join(dict.fromkeys(calendar)))] * bool(calendar)
    closing = {
        driver_name(fit, p.driver): p.closes.any(axis=1).sum() for p in effects.parts if p.closes.any()
    }
    closed = [
        f"{n} series by {'weekday' if name == 'calendar' else printable(name)}" for name, n in closing.items()
    ]
    return facts + [("Closed", ", ".join(closed))] * bool(closed)


def _terms(regressor: Regressor, fitted: DriverEffect | None) -> str:
    if regressor.static:
        return "attribute"
    if fitted is None or not fitted.driver.groups:
        return "past; no lag helps" if regressor.past else "no effect"
    groups = fitted.driver.groups
    number = fitted.driver.kind == "number"
    if len(groups) == 1 and (abs(fitted.response) <= _SHRUNK_AWAY * fitted.error).all():
        return "no clear effect"
    words = ["curved" if any(g.detail for g in groups) else "line"] if number else [fitted.driver.kind]
    words += ["lagged"] * any(g.lag > 0 for g in groups) + ["anticipated"] * any(g.lag < 0 for g in groups)
    words += ["by the other numbers"] * any(g.partner >= 0 for g in groups)
    return ", ".join(dict.fromkeys([*words, *(f"by {_DATED[g.calendar]}" for g in groups if g.calendar)]))
