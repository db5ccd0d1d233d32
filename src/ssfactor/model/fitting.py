"""Fit each term in turn, and filter the training rows."""

from dataclasses import replace

from ssfactor._utils.threads import threads_for
from ssfactor.model.sample import FilteredSample
from ssfactor.model.term_list import TERMS
from ssfactor.terms.settings import check_method
from ssfactor.terms.task import FitTask


def fit_model(task: FitTask) -> FilteredSample:
    check_method(task.settings, task.options)
    with threads_for(task.panel.y.size):
        for term in TERMS:
            task = term.fit(task)
    panel = task.given
    fit = replace(task.model.fit, labels=panel.labels, terms=task.terms, paths=task.paths)
    del task  # it holds copies of the panel
    return FilteredSample.begin(fit, panel).with_floors()
