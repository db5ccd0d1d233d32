"""The parametric bootstrap: simulate the training rows from the estimates, and estimate again."""

import warnings
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm.auto import tqdm

from ssfactor._checks import check_integer, check_memory, check_rng, warn
from ssfactor._fit import Fit, refit_panel
from ssfactor._threads import threads_for
from ssfactor.bayes.draws import TABLES, Member, align, floats_per_draw, tables
from ssfactor.bayes.ensemble import Ensemble
from ssfactor.bayes.exogenous import draw_exog_model
from ssfactor.bayes.mixture import BootstrapForecast
from ssfactor.bayes.training import training_panel
from ssfactor.data.panel import Panel
from ssfactor.exceptions import ConvergenceWarning, DataWarning
from ssfactor.results import FactorResults
from ssfactor.statespace.moments import Outlook
from ssfactor.statespace.recursion import State


class Bootstrap(Ensemble):
    """What `FactorResults.bootstrap` returns. Its point forecasts are those of the estimates."""

    _forecast_type = BootstrapForecast


def bootstrap(results: FactorResults, repetitions: int, rng: Any, n_jobs: Any, progress: bool) -> Bootstrap:
    repetitions = check_integer("repetitions", repetitions, 2)
    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs == -1):
        check_integer("n_jobs", n_jobs, 1, also="-1 for all cores")
    track, fit = results._track, results._fit
    panel = training_panel(track, "bootstrap")
    size = repetitions * (3 * floats_per_draw(fit) + fit.params.lags.cross.size)
    check_memory(size, f"repetitions={repetitions:,}", "Use fewer.")
    y, design, _ = track.inputs(track.start, track.panel)
    # A stream for each replicate makes the result the same however the work is shared out.
    jobs = (delayed(_replicate)(fit, panel, y, design, own) for own in check_rng(rng).spawn(repetitions))
    done = Parallel(n_jobs=n_jobs, return_as="generator")(jobs)
    members, converged = zip(*tqdm(done, "Bootstrapping", repetitions, disable=not progress))
    if not all(converged):
        warn(
            f"{converged.count(False)} of {repetitions} replicates did not converge within "
            f"maxiter={fit.stopping.maxiter}, so the spread may be too small. Fit with a higher maxiter.",
            ConvergenceWarning,
        )
    drawn = [tables(fit, member.params) for member in members]
    return Bootstrap(results, members, {name: np.std([d[name] for d in drawn], 0, ddof=1) for name in TABLES})


def _replicate(
    fit: Fit, panel: Panel, y: np.ndarray, design: np.ndarray, rng: np.random.Generator
) -> tuple[Member, bool]:
    """Estimates from simulated rows, filtered through the real rows `y`."""
    # One thread whatever the size, as the number of threads changes the rounding.
    with threads_for(0), warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        n = len(panel.y)
        simulated = replace(panel, y=_simulate(fit, y[:n], design[:n], rng))
        again = refit_panel(simulated, fit.origin, fit, fit.stopping, lambda _: None)
        exog_model = draw_exog_model(fit, design, rng, replicate=True)
        return Member.begin(
            align(again.params, fit.params)[0], exog_model, y, design
        ), again.outcome.converged


def _simulate(fit: Fit, y: np.ndarray, design: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """In the user's units, with the real first lags, regressors and gaps."""
    params, first = fit.params, np.nan_to_num(y[: fit.params.burn])
    state = replace(State.initial(params), rows=params.burn, recent=first[::-1][: params.lags.depth])
    outlook = Outlook(params, state, params.offset(design[params.burn :]))
    rows = np.vstack([first, outlook.mean + outlook.draw_errors(1, rng)[:, :, 0]])
    return np.where(np.isnan(y), np.nan, fit.scaling.restore(rows))
