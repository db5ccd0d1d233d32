"""The posterior: choose a sampler, run NUTS, and complete each of its draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
from multiprocessing import current_process
from typing import Any

import numpy as np
from joblib import cpu_count
from scipy.stats import hmean

from ssfactor._utils.checks import check_choice, check_integer, check_memory, check_probability, check_rng
from ssfactor._utils.threads import in_parallel, threads_for
from ssfactor.forecasting.members import ParameterDraw, SeenRows
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.parameters import Params
from ssfactor.uncertainty.approximation import Approximation
from ssfactor.uncertainty.draws import draw_exog_model, floats_per_draw, stacked, tables_of
from ssfactor.uncertainty.ensemble import Ensemble, Wrap
from ssfactor.uncertainty.joint import SERIES_TABLES, JointPosterior, count_parameters, obstacle
from ssfactor.uncertainty.observed import ObservedRows
from ssfactor.uncertainty.priors import NutsVariable, Values
from ssfactor.uncertainty.training import Training
from ssfactor.uncertainty.unshrunk import Unshrunk

_APPROXIMATE_ONLY = ("shock_sd", "shock_mixing", "common_effect")
_MOST_JOINT = 300  # parameters, unless the user asks for more


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Ensemble):
    """What `FactorResults.sample_posterior` returns."""

    idata: Any
    """All draws, for ArviZ: an ``InferenceData`` with ArviZ 0.x, and a ``DataTree`` with 1.x."""

    pymc_model: Any
    """The ``pymc.Model``. Its observed variable, "endog", is each training row given those before it."""

    method: str
    """The sampler that was used: "joint" or "approximate"."""


def sample_posterior(
    sample: FilteredSample,
    wrap: Wrap,
    draws: int,
    *,
    tune: int,
    chains: int,
    cores: int | None,
    rng: Any,
    priors: Mapping[str, Callable] | None,
    method: str,
    target_accept: float,
    forecast_draws: int,
    progress: bool,
) -> Posterior:
    fit = sample.fit
    r = fit.params.k_factors
    draws = check_integer("draws", draws, 2)
    chains = check_integer("chains", chains, 1)
    tune = check_integer("tune", tune)
    target_accept = check_probability("target_accept", target_accept)
    cores = min(chains, cpu_count() if cores is None else check_integer("cores", cores, 1))
    if current_process().daemon:  # a worker of multiprocessing may not start processes
        cores = 1
    kept = min(check_integer("forecast_draws", forecast_draws, 2), chains * draws)
    rng = check_rng(rng)
    priors = _check_priors(priors)
    check_choice("method", method, ("auto", "joint", "approximate"))
    size = 2 * chains * draws * (floats_per_draw(fit) + len(fit.index) * (r + 1))
    size += kept * fit.params.lags.cross.size
    check_memory(size, f"{chains} chains of draws={draws:,}", "Use fewer draws.")
    with threads_for(sample.y.size):
        training = Training(sample)
        method = _choose_method(method, training, set(priors))
        sampler = JointPosterior(training) if method == "joint" else Approximation(training)
        observed = ObservedRows(sample, sampler)
    variables = sampler.variables
    for name in priors:
        if name not in variables or not variables[name].start.size:
            raise ValueError(
                f"priors has {name!r}, which a model of {r} factor(s) and {fit.params.k_spikes} spike(s) "
                "lacks. Drop it."
            )
    try:
        from ssfactor.uncertainty import inference_data, nuts, pymc_model
    except ImportError as error:
        raise ImportError(
            f"sample_posterior() needs PyMC and ArviZ ({error}). Install them with "
            "`pip install '.[bayes]'` in ssfactor's clone, or use bootstrap(), which needs neither."
        ) from error

    coords = inference_data.coordinates(training)
    model = pymc_model.build_model(observed, coords, priors)
    sampled = {}
    with threads_for(0):
        if variables:
            trace = nuts.sample(
                pymc_model.build_model(observed, coords, priors, by_row=False),
                variables,
                priors,
                target_accept,
                draws=draws,
                tune=tune,
                chains=chains,
                cores=cores,
                random_seed=int(rng.integers(2**31)),
                quiet=not progress,
            )
            sampled = inference_data.groups_of(trace)
            inference_data.diagnose(**sampled)
            chains, draws = sampled["sample_stats"]["diverging"].shape  # fewer, if it was interrupted
        total = chains * draws
        values = {name: _draws_of(sampled["posterior"], name, variables[name], total) for name in variables}
        centred = values | {
            name: _recentred(values[name], variables[name]) for name in sampler.recentred(set(priors))
        }
        unshrunk = None
        if method == "approximate" and Unshrunk.is_needed(fit) and "common_effect" not in priors:
            unshrunk = Unshrunk(training, total, rng)
        keep = set(np.linspace(0, total - 1, kept).round().astype(int))
        complete = partial(_complete, sample, sampler, values, centred, unshrunk, keep)
        jobs = map(partial, [complete] * chains, np.arange(total).reshape(chains, draws), rng.spawn(chains))
        members, params, tables = (list(chain(*parts)) for parts in zip(*in_parallel(jobs, cores)))
    drawn = stacked(fit, tables, rng)
    drawn["log_likelihood"] += observed.log_jacobian
    by_chain = {name: x.reshape(chains, draws, *x.shape[1:]) for name, x in drawn.items()}
    idata = inference_data.assemble(sampled, by_chain, observed.endog, coords)
    return Posterior(sample, wrap, members, params, drawn, idata, model, method)


def _check_priors(priors: Any) -> Mapping[str, Callable]:
    priors = {} if priors is None else priors
    if not isinstance(priors, Mapping) or not all(map(callable, priors.values())):
        raise ValueError(
            f"priors={priors!r} is not valid: map names to functions, as in "
            "{'persistence': lambda name, dims: pm.Normal(name, 0, 0.5, dims=dims)}."
        )
    for name in priors:
        check_choice("priors", name, (*SERIES_TABLES, "persistence", *_APPROXIMATE_ONLY))
    return priors


def _choose_method(method: str, training: Training, priors: set[str]) -> str:
    need_joint = [f"priors[{name!r}]" for name in SERIES_TABLES if name in priors]
    need_approximate = [f"priors[{name!r}]" for name in _APPROXIMATE_ONLY if name in priors]
    if method != "auto":
        (need_joint if method == "joint" else need_approximate).append(f"method={method!r}")
    if need_joint and need_approximate:
        raise ValueError(
            f"{need_joint[0]} needs the joint sampler, and {need_approximate[0]} the approximate one. "
            "Drop one."
        )
    reason = obstacle(training, priors)
    if need_joint and reason:
        raise ValueError(
            f"{need_joint[0]} needs the joint sampler, which cannot serve this model: {reason}, or drop "
            f"{need_joint[0]}."
        )
    suits = not (need_approximate or reason) and count_parameters(training) <= _MOST_JOINT
    return "joint" if need_joint or suits else "approximate"


def _draws_of(sampled: Any, name: str, variable: NutsVariable, total: int) -> np.ndarray:
    """All chains' in turn. PyMC has none of a variable that is empty, such as the pairs of one factor."""
    shape = total, *variable.start.shape
    return sampled[name].to_numpy().reshape(shape) * variable.free if name in sampled else np.empty(shape)


def _recentred(draws: np.ndarray, variable: NutsVariable) -> np.ndarray:
    """With the same spread, about the estimates."""
    if variable.prior[0] == "Normal":
        return (draws + variable.start - draws.mean(axis=0)) * variable.free
    return draws * variable.start / hmean(draws)


def _complete(
    sample: FilteredSample,
    sampler: JointPosterior | Approximation,
    values: Values,
    centred: Values,
    unshrunk: Unshrunk | None,
    keep: set[int],
    numbers: np.ndarray,
    rng: np.random.Generator,
) -> tuple[list[ParameterDraw], list[Params], list[dict[str, np.ndarray]]]:
    """For one chain: the draws in `keep`, filtered to the end, and as reported; and every draw's tables."""
    fit = sample.fit
    seen = SeenRows.of(sample, sample.start)
    members = []
    reported = []
    tables = []
    with threads_for(0):
        for number in numbers:
            point = {name: x[number] for name, x in values.items()}
            draw = sampler.complete(point, {name: x[number] for name, x in centred.items()}, rng)
            params = draw.params if unshrunk is None else unshrunk(draw.params, number)
            tables.append(tables_of(fit, params) | draw.tables | {"log_likelihood": draw.log_likelihood})
            if number in keep:
                members.append(ParameterDraw.begin(draw.tuned, draw_exog_model(fit, seen.design, rng), seen))
                reported.append(params)
    return members, reported, tables
