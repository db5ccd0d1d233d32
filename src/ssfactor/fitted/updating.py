"""Give a fitted model other rows, and estimate it again on them."""

from typing import Any

from ssfactor._utils.progress import iteration_counter
from ssfactor.data import matching
from ssfactor.data.panel import Panel
from ssfactor.estimation.settings import check_fit_options
from ssfactor.fitted.fitting import finish, refit_panel
from ssfactor.fitted.sample import FilteredSample


def next_rows(sample: FilteredSample, endog: Any, exog: Any) -> Panel:
    return matching.continue_panel(sample.panel, *matching.match_endog(sample.fit.labels, endog), exog)


def applied(sample: FilteredSample, endog: Any, exog: Any) -> FilteredSample:
    """Another sample of the same series, filtered from its start."""
    panel = matching.match_panel(sample.fit.labels, endog, exog, sample.fit.index)
    return sample.restarted(panel)


def refitted(sample: FilteredSample, refit: bool, fit_kwargs: dict[str, Any] | None) -> FilteredSample:
    if not refit:
        if fit_kwargs:
            raise ValueError(f"fit_kwargs={fit_kwargs!r} has no use without refit=True. Pass both.")
        return sample
    if sample.start.state.rows or sample.hidden:
        raise ValueError(
            "refit=True needs the history, which results from extend() or saved without it do not hold. "
            "Use apply(all_data, refit=True)."
        )
    options = vars(sample.fit.options) | {"progress": False} | (fit_kwargs or {})
    if len(options) > 4:
        raise ValueError(f"fit_kwargs={fit_kwargs!r} is not valid: use method, maxiter, tolerance, progress.")
    with iteration_counter(options.pop("progress")) as report:
        draft = refit_panel(sample.panel, sample.origin, sample.fit, check_fit_options(**options), report)
    return finish(draft, sample.panel)
