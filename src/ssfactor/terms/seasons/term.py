"""The seasons' place in a fit, and their line in the summary."""

from dataclasses import replace
from itertools import compress

from ssfactor.data.seasons import untested_cycles
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.effects.parameters import Effects
from ssfactor.terms.interface import Facts, chosen_by
from ssfactor.terms.regression.least_squares import ChosenColumns
from ssfactor.terms.regression.selection import choose_columns
from ssfactor.terms.task import FitTask


def fit(task: FitTask) -> FitTask:
    """Test the smooth seasons, beside own lags. A model with own memory chooses its patterns with that."""
    chosen = task.choices
    if not isinstance(chosen.plan, ChosenColumns):
        return task
    paper = task.options.method == "two-step"
    data, columns, keep = choose_columns(
        chosen.data, chosen.plan, list(chosen.candidates), task.settings, paper=paper
    )
    design = replace(chosen.design, seasons=tuple(compress(chosen.design.seasons, keep)))
    return task._replace(chosen=chosen._replace(data=data, design=design, plan=columns))


def describe(sample: FilteredSample) -> Facts:
    fit = sample.fit
    effects = fit.term(Effects)
    found = [(season.cycle.name, "multiplies") for season in effects.seasons] if effects else []
    if fit.params.memory is None:
        found += [(season.name, f"{season.period:.4g} rows") for season in fit.design.seasons]
    else:
        for cycle, pattern in zip(fit.design.cycles or (), fit.params.memory.patterns):
            found.append((cycle.name, f"{cycle.period:.4g} rows{', moving' if pattern.period else ''}"))
    text = ", ".join(f"{name} ({kind})" for name, kind in found) or "none"
    # A model saved without its history no longer knows the dates of training.
    if fit.settings.seasonal == "auto" and len(fit.index) > 1:
        untested = [
            name for name in untested_cycles(fit.labels.calendar, fit.index) if name not in dict(found)
        ]
        if untested:
            text += f"; {', '.join(untested)} not tested, as the rows hold too few cycles"
    return [("Seasonal", text + chosen_by(fit.settings.seasonal))]
