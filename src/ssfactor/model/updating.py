"""Give a fitted model other rows, and estimate it again on them."""

from typing import Any

import pandas as pd

from ssfactor._utils.progress import iteration_counter
from ssfactor.data import matching
from ssfactor.data.aggregation import check_period_ends
from ssfactor.data.levels import as_given, transformed_after, transformed_like
from ssfactor.data.panel import Panel
from ssfactor.data.quarterly import joined_quarters, quarterly_rows, with_quarterly
from ssfactor.data.regressor_tables import with_attributes
from ssfactor.model.fitted import FittedModel
from ssfactor.model.fitting import fit_model
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.feasibility import check_feasible
from ssfactor.terms.regression.gaps import completed
from ssfactor.terms.settings import check_fit_options
from ssfactor.terms.task import FitTask
from ssfactor.terms.transform.anchors import anchored
from ssfactor.terms.transform.differences import as_stated, checked, undifferenced


def next_rows(
    sample: FilteredSample, endog: Any, exog: Any, quarterly: Any = None
) -> tuple[FilteredSample, Panel]:
    """The later rows, and the sample that they continue: a quarter's value may come after its months."""
    labels = sample.fit.labels
    endog, exog = matching.split_regressors(labels, endog, exog, sample.panel.index)
    y, index = matching.match_endog(labels, endog, partial=sample.fit.settings.slow(len(labels.series)))
    if quarterly is not None:
        held = sample.panel.index
        calendar = labels.calendar
        frame = pd.DataFrame(y, calendar.following(held, len(y)) if index is None else index, labels.series)
        rows = _quarters(sample, quarterly, frame.index)
        if len(late := rows[rows.index <= held[-1]]):
            sample = revised(sample, late, None)
        y, index = matching.match_endog(labels, joined_quarters(frame, rows[rows.index > held[-1]], calendar))
    new = checked(sample.fit.settings, sample.panel, matching.continue_panel(sample.panel, y, index, exog))
    rows = transformed_after(sample.panel, new)
    return sample, completed(sample.fit, sample.panel, rows, follows=True)


def _quarters(sample: FilteredSample, quarterly: Any, dates: pd.Index) -> pd.DataFrame:
    """Dated by the rows that are held, and by any later `dates`."""
    held = as_given(sample.panel).index
    return quarterly_rows(quarterly, held.append(dates[dates > held[-1]]), sample.fit.labels.calendar)


def continued(sample: FilteredSample, rows: Panel, *, keep: bool) -> FilteredSample:
    """With its `next_rows`. Unless it is to `keep` the past, it reports only these."""
    return anchored(sample.continued(rows, keep=keep), sample)


def revised(sample: FilteredSample, endog: Any, exog: Any, quarterly: Any = None) -> FilteredSample:
    endog, exog = matching.split_regressors(sample.fit.labels, endog, exog, sample.panel.index)
    if quarterly is not None:
        frame = None if endog is None else matching.dated_frame(sample.fit.labels, endog)
        rows = _quarters(sample, quarterly, sample.panel.index if frame is None else frame.index)
        endog = rows if frame is None else frame.combine_first(rows)
    elif endog is None:
        raise ValueError("endog is missing. Pass the new values, or endog_quarterly.")
    panel = checked(
        sample.fit.settings, sample.panel, matching.revise_panel(as_given(sample.panel), endog, exog)
    )
    return sample.rerun(completed(sample.fit, sample.panel, transformed_like(sample.panel, panel)))


def appended(
    sample: FilteredSample, rows: Panel, refit: Any, fit_kwargs: dict[str, Any] | None
) -> FilteredSample:
    if not _wants_refit(refit, fit_kwargs):
        return sample.continued(rows, keep=True)
    if sample.start.state.rows or sample.hidden:
        raise ValueError(
            f"refit={refit!r} needs the history, which results from extend() or saved without it do not "
            f"hold. Use apply(all_data, refit={refit!r})."
        )
    return _refitted(sample.fit, matching.join(sample.panel, rows), fit_kwargs)


def applied(
    sample: FilteredSample,
    endog: Any,
    exog: Any,
    quarterly: Any,
    refit: Any,
    fit_kwargs: dict[str, Any] | None,
) -> FilteredSample:
    """Another sample of the same series, filtered from its start."""
    fit = sample.fit
    levels = sample.panel.levels
    endog, exog = matching.split_regressors(fit.labels, endog, exog, None)
    if quarterly is not None:
        endog = with_quarterly(endog, quarterly, calendar=fit.labels.calendar)
    dates = fit.index if fit.lead is None else fit.lead.append(fit.index)
    panel = matching.match_panel(fit.labels, endog, exog, dates)
    refit = _wants_refit(refit, fit_kwargs)
    # A refit chooses its differences again, so a value whose log the old model cannot take is no obstacle.
    if refit and fit.settings.differenced:
        check_period_ends(fit.settings.aggregation, panel)
        return _refitted(fit, panel, fit_kwargs)
    panel = checked(fit.settings, sample.panel, panel)
    if levels is not None:
        panel = as_stated(panel, levels.kinds, fit.settings)
    if refit:
        return _refitted(fit, panel, fit_kwargs)
    return FilteredSample.begin(fit, completed(fit, sample.panel, panel), sample.origin_of(panel))


def _wants_refit(refit: Any, fit_kwargs: dict[str, Any] | None) -> bool:
    if isinstance(refit, str) and refit != "full":
        raise ValueError(f"refit={refit!r} is not valid: use False or True.")
    if fit_kwargs and not refit:
        raise ValueError(f"fit_kwargs={fit_kwargs!r} has no use without refit=True. Pass both.")
    return bool(refit)


def _refitted(fit: FittedModel, panel: Panel, fit_kwargs: dict[str, Any] | None) -> FilteredSample:
    """A new fit with the user's options, in which every automatic choice is made again."""
    panel, settings = undifferenced(with_attributes(panel), fit.settings)
    given = vars(fit.options) | {"progress": None} | (fit_kwargs or {})
    if len(given) > 4:
        raise ValueError(f"fit_kwargs={fit_kwargs!r} is not valid: use method, maxiter, tolerance, progress.")
    with iteration_counter(given.pop("progress"), panel.y.size) as report:
        options = check_fit_options(**given)
        excluded = fit.excluded[fit.excluded.isin(panel.index)]
        scaling = check_feasible(panel, settings, excluded)
        return fit_model(
            FitTask(panel, panel, settings, options, excluded, scaling, fit.stated_bounds, report)
        )
