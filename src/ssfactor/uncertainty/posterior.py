"""The posterior: NUTS on the factors' system, then a conjugate sweep over the series for each draw."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from multiprocessing import current_process
from typing import Any

import numpy as np
from joblib import cpu_count
from scipy.stats import gmean

from ssfactor._utils.checks import check_choice, check_integer, check_memory, check_probability, check_rng
from ssfactor._utils.threads import in_parallel, threads_for
from ssfactor.forecasting.members import ParameterDraw, SeenRows
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.uncertainty.conditional import Sweep
from ssfactor.uncertainty.draws import TABLES, align, draw_exog_model, floats_per_draw, tables_of
from ssfactor.uncertainty.ensemble import Ensemble, Wrap
from ssfactor.uncertainty.faster_series import with_faster_part
from ssfactor.uncertainty.likelihood import shock_root
from ssfactor.uncertainty.priors import NutsVariable, nuts_variables
from ssfactor.uncertainty.stationary import constrain
from ssfactor.uncertainty.training import Training

_VARIABLES = ("persistence", "shock_sd", "shock_mixing", "common_effect")
System = tuple[Dynamics, np.ndarray]  # the VAR, and the terms' effect on the factors


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Ensemble):
    """What `FactorResults.sample_posterior` returns."""

    idata: Any
    """All draws, for ArviZ: an ``InferenceData`` with ArviZ 0.x, and a ``DataTree`` with 1.x."""

    pymc_model: Any
    """The ``pymc.Model`` that NUTS sampled. None without factors, when all draws are conjugate."""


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
    priors = _check_priors(priors, r)
    size = 2 * chains * draws * (floats_per_draw(fit) + len(fit.index) * r)
    size += kept * fit.params.lags.cross.size
    check_memory(size, f"{chains} chains of draws={draws:,}", "Use fewer draws.")
    with threads_for(sample.y.size):
        training = Training(sample)
        sweep = Sweep(training)
    try:
        from ssfactor.uncertainty import inference_data, nuts
    except ImportError as error:
        raise ImportError(
            f"sample_posterior() needs PyMC and ArviZ ({error}). Install them with "
            "`pip install '.[bayes]'` in ssfactor's clone, or use bootstrap(), which needs neither."
        ) from error

    coords = inference_data.coordinates(fit, training)
    model = None
    sampled = {}
    systems = [[(fit.params.dynamics, np.empty((0, training.terms.shape[1])))] * draws] * chains
    with threads_for(0):
        if r:
            variables = nuts_variables(training, sweep.likelihood)
            model = nuts.build_model(sweep.likelihood, variables, coords, priors)
            trace = nuts.sample(
                model,
                variables,
                draws=draws,
                tune=tune,
                chains=chains,
                cores=cores,
                target_accept=target_accept,
                random_seed=int(rng.integers(2**31)),
                quiet=not progress,
            )
            sampled = inference_data.groups_of(trace)
            inference_data.diagnose(**sampled)
            # With own memory the fit scales the VAR to what forecasts well, which the likelihood would undo.
            recentred = set() if training.offsets is None else variables.keys() - priors
            systems = _systems(sampled["posterior"], variables, recentred)

        # An interrupted run hands back fewer draws than were asked for.
        keep = np.zeros((len(systems), len(systems[0])), dtype=bool)
        keep.flat[np.linspace(0, keep.size - 1, kept).round().astype(int)] = True
        jobs = (partial(_complete, sample, sweep, *chain) for chain in zip(systems, keep, rng.spawn(chains)))
        members, tables = zip(*in_parallel(jobs, cores))
    names = (*TABLES, "factors")
    drawn = {name: np.array([[draw.pop(name) for draw in chain] for chain in tables]) for name in names}
    errors = {name: drawn[name].std(axis=(0, 1), ddof=1) for name in TABLES}
    endog = sample.y[training.regression.burn : len(fit.index)].copy()
    idata = inference_data.assemble(sampled, drawn, endog, coords)
    return Posterior(sample, wrap, [member for chain in members for member in chain], errors, idata, model)


def _check_priors(priors: Any, k_factors: int) -> Mapping[str, Callable]:
    priors = {} if priors is None else priors
    if not isinstance(priors, Mapping) or not all(map(callable, priors.values())):
        raise ValueError(
            f"priors={priors!r} is not valid: map names to functions, as in "
            "{'persistence': lambda name, dims: pm.Normal(name, 0, 0.5, dims=dims)}."
        )
    for name in priors:
        check_choice("priors", name, _VARIABLES)
        fewest = 2 if name == "shock_mixing" else 1
        if k_factors < fewest:
            raise ValueError(f"priors has {name!r}, which a model of {k_factors} factor(s) lacks. Drop it.")
    return priors


def _systems(sampled: Any, variables: dict[str, NutsVariable], recentred: set[str]) -> list[list[System]]:
    """Those variables that are `recentred` keep their spread, but are moved to lie about the estimates."""

    def values(name: str) -> np.ndarray:
        variable = variables[name]
        if name not in sampled:  # one factor has no pairs
            return np.empty((sampled.sizes["chain"], sampled.sizes["draw"], 0))
        x = sampled[name].to_numpy()
        if name in recentred and variable.positive:
            x = x * variable.start / gmean(x, axis=(0, 1))
        elif name in recentred:
            x = x + variable.start - x.mean(axis=(0, 1))
        return x * variable.free

    return [
        [(constrain(free, shock_root(sd, mixing))[0], effect) for free, sd, mixing, effect in zip(*chain)]
        for chain in zip(*map(values, variables))
    ]


def _complete(
    sample: FilteredSample, sweep: Sweep, systems: list[System], keep: np.ndarray, rng: np.random.Generator
) -> tuple[list[ParameterDraw], list[dict[str, np.ndarray]]]:
    """For one chain: the draws marked in `keep`, filtered to the end, and every draw's tables."""
    fit = sample.fit
    seen = SeenRows.of(sample, sample.start)
    members = []
    tables = []
    with threads_for(0):
        for system, is_kept in zip(systems, keep):
            params, factors = sweep(*system, rng)
            params, turn = align(params, fit)
            params = with_faster_part(fit, params)
            tables.append(tables_of(fit, params) | {"factors": factors @ turn.T})
            if is_kept:
                members.append(ParameterDraw.begin(params, draw_exog_model(fit, seen.design, rng), seen))
    return members, tables
