"""The posterior: NUTS on the factors' system, then a conjugate sweep over the series for each draw."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from multiprocessing import current_process
from typing import Any

import numpy as np
from joblib import cpu_count

from ssfactor._utils.checks import check_choice, check_integer, check_memory, check_probability, check_rng
from ssfactor._utils.threads import in_parallel, threads_for
from ssfactor.forecasting.members import ParameterDraw, checkpoint_rows
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.factors.dynamics import Dynamics
from ssfactor.uncertainty.conditional import Sweep
from ssfactor.uncertainty.draws import TABLES, align, floats_per_draw, tables_of
from ssfactor.uncertainty.ensemble import Ensemble, Wrap
from ssfactor.uncertainty.exogenous import draw_exog_model
from ssfactor.uncertainty.faster_series import with_faster_part
from ssfactor.uncertainty.likelihood import shock_root
from ssfactor.uncertainty.priors import NutsVariable, nuts_variables
from ssfactor.uncertainty.stationary import constrain
from ssfactor.uncertainty.training import Training

_VARIABLES = ("persistence", "shock_sd", "shock_mixing", "common_effect")
System = tuple[Dynamics, np.ndarray]  # the VAR, and the terms' effect on the factors


class Posterior(Ensemble):
    """What `FactorResults.sample_posterior` returns."""

    def __init__(
        self,
        sample: FilteredSample,
        wrap: Wrap,
        members: Sequence[ParameterDraw],
        errors: dict[str, np.ndarray],
        idata: Any,
        model: Any,
    ) -> None:
        super().__init__(sample, wrap, members, errors)
        self._idata = idata
        self._model = model

    @property
    def idata(self) -> Any:
        """All draws, for ArviZ: an ``InferenceData`` with ArviZ 0.x, and a ``DataTree`` with 1.x."""
        return self._idata

    @property
    def pymc_model(self) -> Any:
        """The ``pymc.Model`` that NUTS sampled. None without factors, when all draws are conjugate."""
        return self._model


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
    draws = check_integer("draws", draws, 2)
    chains = check_integer("chains", chains, 1)
    tune = check_integer("tune", tune)
    target_accept = check_probability("target_accept", target_accept)
    cores = min(chains, cpu_count() if cores is None else check_integer("cores", cores, 1))
    if current_process().daemon:  # a worker of multiprocessing may not start processes
        cores = 1
    kept = min(check_integer("forecast_draws", forecast_draws, 2), chains * draws)
    fit = sample.fit
    rng = check_rng(rng)
    priors = _check_priors(priors, fit.params.k_factors)
    r = fit.params.k_factors
    size = (
        2 * chains * draws * (floats_per_draw(fit) + len(fit.index) * r) + kept * fit.params.lags.cross.size
    )
    check_memory(size, f"{chains} chains of draws={draws:,}", "Use fewer draws.")
    with threads_for(sample.y.size):
        training = Training.of(sample)
        sweep = Sweep(training)
    try:
        from ssfactor.uncertainty import inference_data, nuts
    except ImportError as error:
        raise ImportError(
            f"sample_posterior() needs PyMC and ArviZ ({error}). Install them with "
            "`pip install '.[bayes]'` in ssfactor's clone, or use bootstrap(), which needs neither."
        ) from error

    coords = inference_data.coordinates(fit, training)
    model = trace = None
    systems = [[(fit.params.dynamics, np.empty((0, training.terms.shape[1])))] * draws] * chains
    if r:
        with threads_for(0):
            variables = nuts_variables(training, sweep.likelihood)
            model = nuts.build_model(sweep.likelihood, variables, coords, priors)
            options = {
                "draws": draws,
                "tune": tune,
                "chains": chains,
                "cores": cores,
                "progressbar": progress,
            }
            trace = nuts.sample(model, variables, rng, target_accept=target_accept, **options)
        inference_data.diagnose(trace, target_accept)
        # With own memory the fit scales the VAR to what forecasts well, which the likelihood would undo.
        held = {} if training.offsets is None else {k: v for k, v in variables.items() if k not in priors}
        systems = _systems(trace["posterior"], held, training.in_var)

    # An interrupted run hands back fewer draws than were asked for.
    keep = np.zeros((len(systems), len(systems[0])), dtype=bool)
    keep.flat[np.linspace(0, keep.size - 1, kept).round().astype(int)] = True
    jobs = (partial(_complete, sample, sweep, *chain) for chain in zip(systems, keep, rng.spawn(chains)))
    with threads_for(0):
        members, parts = zip(*in_parallel(jobs, cores))
    drawn = {name: np.stack([part.pop(name) for part in parts]) for name in list(parts[0])}
    errors = {name: drawn[name].std(axis=(0, 1), ddof=1) for name in TABLES}
    endog = sample.y[training.regression.burn : len(fit.index)].copy()
    idata = inference_data.assemble(trace, drawn, endog, coords)
    return Posterior(sample, wrap, [member for chain in members for member in chain], errors, idata, model)


def _check_priors(priors: Any, k_factors: int) -> Mapping[str, Callable]:
    priors = {} if priors is None else priors
    if not isinstance(priors, Mapping) or not all(callable(prior) for prior in priors.values()):
        raise ValueError(
            f"priors={priors!r} is not valid: map names to functions, as in "
            "{'persistence': lambda name, dims: pm.Normal(name, 0, 0.5, dims=dims)}."
        )
    for name in priors:
        check_choice("priors", name, _VARIABLES)
        if k_factors < 1 + (name == "shock_mixing"):
            raise ValueError(
                f"priors has {name!r}, which a model of {k_factors} factor(s) lacks. Leave it out."
            )
    return priors


def _systems(sampled: Any, held: Mapping[str, NutsVariable], in_var: np.ndarray | None) -> list[list[System]]:
    """The variables in `held` keep their spread, but are moved to be centred on the estimates."""

    def values(name: str) -> np.ndarray:
        x = sampled[name].to_numpy()
        if name not in held:
            return x
        if held[name].positive:
            return x * held[name].start / np.exp(np.log(x).mean(axis=(0, 1)))
        return x + held[name].start - x.mean(axis=(0, 1))

    free, sd, effect = map(values, ("persistence", "shock_sd", "common_effect"))
    mixing = values("shock_mixing") if sd.shape[2] > 1 else sd[:, :, :0]
    if in_var is not None:
        r = len(in_var)
        free = free * in_var.reshape(r, -1, r).swapaxes(0, 1)
        mixing = mixing * in_var[np.tril_indices(r, -1)]
    return [
        [(constrain(v, shock_root(s, m))[0], e) for v, s, m, e in zip(*chain)]
        for chain in zip(free, sd, mixing, effect)
    ]


def _complete(
    sample: FilteredSample, sweep: Sweep, systems: list[System], keep: np.ndarray, rng: np.random.Generator
) -> tuple[list[ParameterDraw], dict[str, np.ndarray]]:
    """For one chain: the draws marked in `keep`, filtered to the end, and every draw's tables."""
    y, design, *_ = sample.inputs(sample.start, sample.panel)
    members: list[ParameterDraw] = []
    drawn: dict[str, np.ndarray] = {}
    with threads_for(0):
        for i, (dynamics, effect) in enumerate(systems):
            params, path = sweep(dynamics, effect, rng)
            params, turn = align(params, sample.fit)
            params = with_faster_part(sample.fit, params)
            for name, table in (tables_of(sample.fit, params) | {"factors": path @ turn.T}).items():
                if i == 0:
                    drawn[name] = np.empty((len(systems), *table.shape))
                drawn[name][i] = table
            if keep[i]:
                exog_model = draw_exog_model(sample.fit, design, rng)
                members.append(ParameterDraw.begin(params, exog_model, y, design, checkpoint_rows(sample)))
    return members, drawn
