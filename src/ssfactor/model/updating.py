"""Give a fitted model other rows, and estimate it again on them."""

from dataclasses import replace
from functools import partial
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
from ssfactor.model.joining import with_new_series
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.feasibility import check_feasible
from ssfactor.terms.launches.sizing import sized
from ssfactor.terms.launches.term import Launches
from ssfactor.terms.regression.future import report_unlike_training
from ssfactor.terms.regression.gaps import without_gaps
from ssfactor.terms.settings import check_fit_options
from ssfactor.terms.task import FitTask
from ssfactor.terms.transform.anchors import anchored
from ssfactor.terms.transform.differences import as_stated, checked, undifferenced


def next_rows(
    sample: FilteredSample,
    endog: Any,
    exog: Any,
    quarterly: Any = None,
    *,
    may_join: bool = False,
    refit: Any = False,
) -> tuple[FilteredSample, Panel]:
    """The later rows, and the sample that they continue.

    That is another if a series is new or young, or if a quarter's value comes after its months.
    """
    held = sample.panel.index
    endog, exog = matching.split_regressors(sample.fit.labels, endog, exog, held)
    before = sample
    if may_join:
        sample = with_new_series(sample, endog, exog, refit=refit)
    labels = sample.fit.labels
    y, index = matching.match_endog(labels, endog, partial=sample.fit.settings.slow(len(labels.series)))
    if quarterly is not None:
        if index is None:
            index = labels.calendar.following(held, len(y))
        quarters = _quarters(sample, quarterly, index)
        late = quarters.index <= held[-1]
        if late.any():
            sample = revised(sample, quarters[late], None)
        frame = joined_quarters(pd.DataFrame(y, index, labels.series), quarters[~late], labels.calendar)
        y, index = matching.match_endog(labels, frame)
    new = checked(sample.fit.settings, sample.panel, matching.continue_panel(sample.panel, y, index, exog))
    rows = transformed_after(sample.panel, new)
    report_unlike_training(sample.fit, rows.z)
    rows = without_gaps(rows, sample.fit.paths, sample.panel)
    launches = sample.fit.term(Launches)
    if launches and (launches.young.any() or sample is not before) and not refit:
        fit = sized(sample.fit, matching.join(sample.panel, rows), partial(_rerun, sample))
        sample = _rerun(sample, fit, sample.panel)
    return sample, rows


def _rerun(sample: FilteredSample, fit: FittedModel, panel: Panel) -> FilteredSample:
    return replace(sample, fit=fit).rerun(panel)


def _quarters(sample: FilteredSample, quarterly: Any, dates: pd.Index) -> pd.DataFrame:
    """Dated by the rows that are held, and by any later `dates`."""
    held = as_given(sample.panel).index
    return quarterly_rows(quarterly, held.append(dates[dates > held[-1]]), sample.fit.labels.calendar)


def continued(sample: FilteredSample, rows: Panel, *, keep: bool) -> FilteredSample:
    """With its `next_rows`. Unless it is to `keep` the past, it reports only these."""
    return anchored(sample.continued(rows, keep=keep), sample)


def revised(sample: FilteredSample, endog: Any, exog: Any, quarterly: Any = None) -> FilteredSample:
    endog, exog = matching.split_regressors(sample.fit.labels, endog, exog, sample.panel.index)
    sample = with_new_series(sample, endog, exog)
    fit = sample.fit
    held = sample.panel
    if endog is None:
        if quarterly is None:
            raise ValueError("endog is missing. Pass the new values, or endog_quarterly.")
        endog = _quarters(sample, quarterly, held.index)
    elif quarterly is not None:
        frame = matching.dated_frame(fit.labels, endog)
        endog = frame.combine_first(_quarters(sample, quarterly, frame.index))
    panel = checked(fit.settings, held, matching.revise_panel(as_given(held), endog, exog))
    panel = without_gaps(transformed_like(held, panel), fit.paths)
    return _rerun(sample, sized(fit, panel, partial(_rerun, sample)), panel)


def appended(
    sample: FilteredSample, rows: Panel, refit: Any, fit_kwargs: dict[str, Any] | None
) -> FilteredSample:
    if not _wants_refit(refit, fit_kwargs):
        return sample.continued(rows, keep=True)
    if sample.start.rows or sample.hidden:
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
    endog, exog = matching.split_regressors(sample.fit.labels, endog, exog, None)
    sample = with_new_series(sample, endog, exog, refit=refit)
    fit = sample.fit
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
    if levels := sample.panel.levels:
        panel = as_stated(panel, levels.kinds, fit.settings)
    if refit:
        return _refitted(fit, panel, fit_kwargs)
    panel = without_gaps(panel, fit.paths)
    begin = partial(FilteredSample.begin, origin=sample.origin_of(panel))
    return begin(sized(fit, panel, begin, afresh=True), panel)


def _wants_refit(refit: Any, fit_kwargs: dict[str, Any] | None) -> bool:
    if isinstance(refit, str) and refit != "full":
        raise ValueError(f"refit={refit!r} is not valid: use False or True.")
    if fit_kwargs and not refit:
        raise ValueError(f"fit_kwargs={fit_kwargs!r} has no use without refit=True. Pass both.")
    return bool(refit)


def _refitted(fit: FittedModel, panel: Panel, fit_kwargs: dict[str, Any] | None) -> FilteredSample:
    """A new fit with the user's options, in which every automatic choice is made again."""
    panel, settings = undifferenced(with_attributes(panel), fit.settings)
    given = vars(fit.options) | (fit_kwargs or {})
    progress = given.pop("progress", None)
    if given.keys() != vars(fit.options).keys():
        raise ValueError(f"fit_kwargs={fit_kwargs!r} is not valid: use method, maxiter, tolerance, progress.")
    options = check_fit_options(**given)
    excluded = fit.excluded[fit.excluded.isin(panel.index)]
    scaling = check_feasible(panel, settings, excluded)
    with iteration_counter(progress, panel.y.size) as report:
        return fit_model(
            FitTask(panel, panel, settings, options, excluded, scaling, fit.stated_bounds, report)
        )
