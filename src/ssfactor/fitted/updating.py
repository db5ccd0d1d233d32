"""Give a fitted model other rows, and estimate it again on them."""

from typing import Any

from ssfactor._utils.progress import iteration_counter
from ssfactor.data import matching
from ssfactor.data.levels import as_given, transformed, transformed_after, transformed_like
from ssfactor.data.panel import Panel
from ssfactor.estimation.settings import check_fit_options
from ssfactor.fitted.anchors import anchored
from ssfactor.fitted.feasibility import check_feasible
from ssfactor.fitted.fitting import check_refit, finish, fitted_sample, refit_panel
from ssfactor.fitted.model import FittedModel
from ssfactor.fitted.review import review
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


def appended(
    sample: FilteredSample, endog: Any, exog: Any, refit: Any, fit_kwargs: dict[str, Any] | None
) -> FilteredSample:
    rows = next_rows(sample, endog, exog)
    if not _wants_refit(refit, fit_kwargs):
        return sample.continued(rows, keep=True)
    if sample.start.state.rows or sample.hidden:
        raise ValueError(
            f"refit={refit!r} needs the history, which results from extend() or saved without it do not "
            f"hold. Use apply(all_data, refit={refit!r})."
        )
    return _refitted(sample.fit, matching.join(sample.panel, rows), sample.origin, refit, fit_kwargs)


def applied(
    sample: FilteredSample, endog: Any, exog: Any, refit: Any, fit_kwargs: dict[str, Any] | None
) -> FilteredSample:
    """Another sample of the same series, filtered from its start."""
    fit, levels = sample.fit, sample.panel.levels
    if levels is None or fit.lead is None:
        panel = matching.match_panel(fit.labels, endog, exog, fit.index)
    else:
        panel = matching.match_panel(fit.labels, endog, exog, fit.lead.append(fit.index))
        panel = transformed(panel, levels.kinds)
    if not _wants_refit(refit, fit_kwargs):
        return FilteredSample.begin(fit, panel, sample.origin_of(panel))
    return _refitted(fit, panel, sample.origin_of(panel), refit, fit_kwargs)


def _wants_refit(refit: Any, fit_kwargs: dict[str, Any] | None) -> bool:
    if isinstance(refit, str) and refit != "full":
        raise ValueError(f"refit={refit!r} is not valid: use False, True or 'full'.")
    if fit_kwargs and not refit:
        raise ValueError(f"fit_kwargs={fit_kwargs!r} has no use without refit=True. Pass both.")
    return bool(refit)


def _refitted(
    fit: FittedModel, panel: Panel, origin: int, refit: Any, fit_kwargs: dict[str, Any] | None
) -> FilteredSample:
    given = vars(fit.options) | {"progress": False} | (fit_kwargs or {})
    if len(given) > 4:
        raise ValueError(f"fit_kwargs={fit_kwargs!r} is not valid: use method, maxiter, tolerance, progress.")
    with iteration_counter(given.pop("progress")) as report:
        options = check_fit_options(**given)
        if isinstance(refit, str):
            excluded = fit.excluded[fit.excluded.isin(panel.index)]
            scaling = check_feasible(panel, fit.settings, excluded)
            return fitted_sample(panel, fit.settings, options, excluded, scaling, fit.stated_bounds, report)
        check_refit(fit, len(panel.y))
        fit, added = review(fit, panel, options.method)
        return finish(refit_panel(panel, origin, fit, options, report, added), panel)
