"""Give a fitted model other rows, and estimate it again on them."""

from dataclasses import replace
from typing import Any

from ssfactor._utils.progress import iteration_counter
from ssfactor.data import matching
from ssfactor.data.levels import as_given, transformed, transformed_after, transformed_like
from ssfactor.data.panel import Panel
from ssfactor.estimation.settings import check_fit_options
from ssfactor.fitted.anchors import anchored
from ssfactor.fitted.fitting import finish, refit_panel
from ssfactor.fitted.sample import FilteredSample


def next_rows(sample: FilteredSample, endog: Any, exog: Any) -> Panel:
    rows = matching.continue_panel(sample.panel, *matching.match_endog(sample.fit.labels, endog), exog)
    return transformed_after(sample.panel, rows)


def continued(sample: FilteredSample, rows: Panel, *, keep: bool) -> FilteredSample:
    """With its `next_rows`. Unless it is to `keep` the past, it reports only these."""
    return anchored(sample.continued(rows, keep=keep), sample)


def revised(sample: FilteredSample, endog: Any, exog: Any) -> FilteredSample:
    panel = matching.revise_panel(as_given(sample.panel), endog, exog)
    return sample.rerun(transformed_like(sample.panel, panel))


def applied(sample: FilteredSample, endog: Any, exog: Any) -> FilteredSample:
    """Another sample of the same series, filtered from its start."""
    fit, levels = sample.fit, sample.panel.levels
    if levels is None or fit.lead is None:
        return sample.restarted(matching.match_panel(fit.labels, endog, exog, fit.index))
    panel = matching.match_panel(fit.labels, endog, exog, fit.lead.append(fit.index))
    return sample.restarted(transformed(panel, levels.kinds))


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
    lead = sample.panel.levels and sample.panel.levels.dates
    fit = replace(draft.fit, level_bounds=sample.fit.level_bounds, lead=lead)
    return finish(draft._replace(fit=fit), sample.panel)
