"""The factors' place in a fit, and their lines in the summary."""

from ssfactor._utils.var import spectral_radius
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.factors.fit import estimate_parameters
from ssfactor.terms.interface import Facts, chosen_by
from ssfactor.terms.task import FitTask


def fit(task: FitTask) -> FitTask:
    return task._replace(estimated=estimate_parameters(task, task.choices), chosen=None)


def describe(sample: FilteredSample) -> Facts:
    fit = sample.fit
    params = fit.params
    factors = f"{params.k_factors}{chosen_by(fit.settings.k_factors)}"
    order = ""
    if params.k_factors > fit.pipeline.k_factors:
        factors += f", of which {params.k_factors - fit.pipeline.k_factors} white but leading the others"
    if params.k_factors:
        if fit.outcome.capped:
            factors += "; the cap was reached before the rest was white noise"
        root = spectral_radius(params.dynamics.transition)
        order = f"{params.dynamics.order}{chosen_by(fit.settings.factor_order)}; largest root {root:.3f}"
    spikes = f"{params.k_spikes}{chosen_by(fit.settings.k_spikes)}"
    return [
        ("Factors", factors),
        ("Factors are", _meaning(fit)),
        ("Factor order", order),
        ("Noise spikes", spikes),
    ]


def _meaning(fit: FittedModel) -> str:
    params = fit.params
    if not params.k_factors:
        return ""
    if fit.settings.idiosyncratic_ar1:
        return "the common cycle; for common shocks, use own_lags in place of idiosyncratic_ar1"
    if params.remembers[fit.estimated].any():
        return "common shocks, beyond each series' own past; for the common cycle, use idiosyncratic_ar1=True"
    return "the common cycle; for common shocks, set own_lags"
