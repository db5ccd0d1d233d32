"""The place of the errors' size and shape in a fit, and their line in the summary."""

from ssfactor.model.sample import FilteredSample
from ssfactor.terms.errors.fit_shape import fit_error_shape
from ssfactor.terms.errors.fit_volatility import fit_volatility
from ssfactor.terms.interface import Facts, chosen_by
from ssfactor.terms.task import FitTask


def fit(task: FitTask) -> FitTask:
    """Weighing surprises needs the volatility, so that is fitted to a plain run over the cleaned values."""
    task.report("filtering, and measuring the errors")
    fit, y, _, varying = task.model
    if not (task.settings.volatility and varying):
        return task
    params = fit.params
    task = task.with_forecasts()
    forecasts = task.forecasts
    assert forecasts is not None
    volatility = fit_volatility(forecasts.rows.errors(y)[params.burn :])
    zero = fit.scaling.zero(task.panel.y)
    volatility, shape = fit_error_shape(params, volatility, y, forecasts, zero)
    return task.with_fit(volatility=volatility, shape=shape)


def describe(sample: FilteredSample) -> Facts:
    fit = sample.fit
    if fit.volatility is None:
        text = "constant, with Gaussian errors"
    elif fit.shape is None:
        text = f"follows recent errors; Student's t with {fit.volatility.df:.1f} degrees of freedom"
    else:
        text = "follows recent errors and size; skew and tails from past errors"
    return [("Volatility", text + chosen_by(fit.settings.volatility))]
