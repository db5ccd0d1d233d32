"""The parametric bootstrap: simulate the training rows from the estimates, and estimate again."""

from dataclasses import replace
from functools import partial
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from ssfactor._utils.checks import check_integer, check_memory, check_rng, warn
from ssfactor._utils.threads import Note, in_parallel, recorded_warnings, threads_for
from ssfactor.data.panel import Panel
from ssfactor.exceptions import ConvergenceWarning, DataWarning
from ssfactor.forecasting.members import ParameterDraw, SeenRows
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.slower.moments import forecast_moments
from ssfactor.statespace.state import State
from ssfactor.uncertainty.draws import align, draw_exog_model, floats_per_draw, stacked, tables_of
from ssfactor.uncertainty.ensemble import Ensemble, Wrap
from ssfactor.uncertainty.selections import estimate_again, training_panel
from ssfactor.uncertainty.training import Training
from ssfactor.uncertainty.unshrunk import Unshrunk


class Bootstrap(Ensemble):
    """What `FactorResults.bootstrap` returns. Its point forecasts are those of the estimates."""

    _replicates = True


def bootstrap(
    sample: FilteredSample, wrap: Wrap, repetitions: int, rng: Any, n_jobs: Any, progress: bool
) -> Bootstrap:
    repetitions = check_integer("repetitions", repetitions, 2)
    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs == -1):
        check_integer("n_jobs", n_jobs, 1, also="-1 for all cores")
    fit = sample.fit
    panel = training_panel(sample, "bootstrap")
    size = repetitions * (3 * floats_per_draw(fit) + fit.params.lags.cross.size)
    check_memory(size, f"repetitions={repetitions:,}", "Use fewer.")
    seen = SeenRows.of(sample, sample.start)
    # A stream for each replicate makes the result the same however the work is shared out.
    rng = check_rng(rng)
    streams = rng.spawn(repetitions)
    jobs = (partial(_replicate, fit, panel, seen, stream) for stream in streams)
    with threads_for(0):  # held here, the limit lasts until the last worker thread is done
        done = tqdm(in_parallel(jobs, n_jobs), "Bootstrapping", repetitions, disable=not progress)
        members, converged, notes = zip(*done)
    for message, category in dict.fromkeys(chain(*notes)):
        # The fit has warned about the data already, and convergence is counted below.
        if not issubclass(category, DataWarning | ConvergenceWarning):
            warn(message, category)
    if not all(converged):
        warn(
            f"{converged.count(False)} of {repetitions} replicates did not converge within "
            f"maxiter={fit.options.maxiter}, so the spread may be too small. Fit with a higher maxiter.",
            ConvergenceWarning,
        )
    draws = [member.params for member in members]
    if Unshrunk.is_needed(fit):
        with threads_for(0):
            unshrunk = Unshrunk(Training(sample), repetitions, rng)
        draws = [unshrunk(params, number) for number, params in enumerate(draws)]
    tables = stacked(fit, [tables_of(fit, params) for params in draws], rng)
    return Bootstrap(sample, wrap, members, draws, tables)


def _replicate(
    fit: FittedModel, panel: Panel, seen: SeenRows, rng: np.random.Generator
) -> tuple[ParameterDraw, bool, list[Note]]:
    """Estimates from simulated rows, filtered through the real ones."""
    # One thread whatever the size, as the number of threads changes the rounding.
    with threads_for(0), recorded_warnings() as notes:
        n = len(panel.y)
        simulated = _simulate(fit, seen.y[:n], seen.design[:n], rng)
        again = estimate_again(fit, replace(panel, y=simulated))
        exog_model = draw_exog_model(fit, seen.design, rng, replicate=True)
        member = ParameterDraw.begin(align(again.params, fit)[0], exog_model, seen)
    return member, again.outcome.converged, notes


def _simulate(fit: FittedModel, y: np.ndarray, design: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """In the user's units, with the real first lags, regressors and gaps."""
    params = fit.params
    first = np.nan_to_num(y[: params.burn])
    state = replace(State.initial(params), rows=params.burn, recent=first[::-1][: params.lags.depth])
    if params.period_terms is not None:
        design = design.copy()
        params.period_terms.blocks(design)[:, :, 0] = 0  # the rows are simulated without their effects
    moments = forecast_moments(params, state, design[params.burn :])
    rows = np.vstack([first, moments.mean + moments.draw_errors(1, rng)[:, :, 0]])
    return np.where(np.isnan(y), np.nan, fit.scaling.restore(rows))
