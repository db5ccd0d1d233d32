"""Run NUTS on the PyMC model, from the posterior's mode and with its curvature as the mass matrix."""

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.exceptions import SamplingError
from scipy.linalg import LinAlgWarning
from scipy.optimize import minimize

from ssfactor.uncertainty.priors import NutsVariable, Values
from ssfactor.uncertainty.pymc_model import interpreted

# A well-behaved posterior needs a depth of 3 or 4. The cap keeps a bad one from running for hours.
_DEEPEST = 6
_MOST_DENSE = 2000  # parameters: the mass matrix takes their number squared
_NUDGE = 1e-6  # of a prior deviation: the step of the gradient's differences


def sample(
    model: Any,
    variables: dict[str, NutsVariable],
    priors: Collection[str],
    target_accept: float,
    **options: Any,
) -> Any:
    """It changes `model`. `priors` names the user's. `options` go to `pm.sample`."""
    # Trial steps overflow, and NUTS goes on to reject them.
    quiet = warnings.catch_warnings(action="ignore", category=LinAlgWarning)
    with interpreted(), quiet, np.errstate(all="ignore"), model:
        for name in ("loadings", "spikes"):
            if name in variables and variables[name].start.size:
                _pin_rotation(model, name, variables[name], signs=name not in priors)
        start = _start(model, variables, priors)
        nuts = {"target_accept": target_accept, "max_treedepth": _DEEPEST, "early_max_treedepth": _DEEPEST}
        names = [free.name for free in model.free_RVs]
        # The mode of a hierarchical prior is no guide to its mass, so PyMC then learns the scales itself.
        if variables.keys() >= set(names) and sum(x.size for x in start.values()) <= _MOST_DENSE:
            logp = model.logp_dlogp_function(ravel_inputs=True, initial_point=start)
            start, cov = _laplace(model, logp, variables, priors, start)
            options["step"] = pm.NUTS(
                scaling=cov, is_cov=True, logp_dlogp_func=logp, initial_point=start, **nuts
            )
        else:
            options |= {"init": "adapt_diag", "target_accept": target_accept}
        try:
            return pm.sample(nuts_sampler="pymc", initvals=start, compute_convergence_checks=False, **options)
        except SamplingError as error:
            raise _no_start(model, start) from error


def _pin_rotation(model: Any, name: str, variable: NutsVariable, *, signs: bool) -> None:
    """The likelihood is the same in any rotation: keep the one in which the columns lie closest to the fit's.

    There their products with the fit's are symmetric, and with `signs` positive on the diagonal. They may
    miss that by about their sampling error.
    """
    size = np.linalg.norm(variable.width, axis=1, keepdims=True)
    estimate = variable.start / size
    products = pt.dot(estimate.T, model[name] / size)
    squares = (estimate**2).sum(axis=0)
    precision = len(model.coords["date"]) / (squares + squares[:, None] + 1e-8)
    miss = products - products.T + signs * np.eye(len(squares)) * pt.minimum(products, 0)
    pm.Potential(f"{name}_rotation", -(precision * miss**2).sum())


def _start(model: Any, variables: dict[str, NutsVariable], priors: Collection[str]) -> Values:
    """The estimates, or for a prior that rules them out, its own centre."""
    for free in (free for free in model.free_RVs if free.name in variables):
        start = variables[free.name].start
        if free.name in priors:
            at_start, at_minus = (pm.logp(free, x).eval().sum() for x in (start, -start))
            if free.name == "noise_variance" and -np.inf < at_minus >= at_start:
                raise ValueError(
                    "priors['noise_variance'] finds negative variances as likely as positive ones. Use, say, "
                    "pm.LogNormal or pm.HalfNormal."
                )
            if not np.isfinite(at_start):
                continue
        model.set_initval(free, start)
    return model.initial_point(random_seed=0)


def _no_start(model: Any, start: Values) -> ValueError:
    return ValueError(
        f"priors give sampling no start: the log densities are {model.point_logps(start)}. Use wider ones, "
        "with a positive noise_variance and shock_sd, and a persistence of a few units at most."
    )


def _laplace(
    model: Any, logp: Any, variables: dict[str, NutsVariable], priors: Collection[str], start: Values
) -> tuple[Values, np.ndarray]:
    """The mode, and the covariance that the curvature there implies."""
    names = [value.name for value in model.value_vars]
    # A variable that PyMC transforms has another name, and no units.
    widths = [variables[name].width if name in variables else np.ones(start[name].shape) for name in names]
    width = np.concatenate([x.ravel() for x in widths])

    def density(x: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log posterior, and its gradient."""
        value, gradient = logp(x * width, extra_vars={})
        return -value, -gradient * width

    # Just off the estimates, whose zeros would lie on the kink of a prior such as Laplace's.
    first = np.concatenate([start[name].ravel() for name in names]) / width + _NUDGE
    if not np.isfinite(density(first)[0]):
        raise _no_start(model, start)
    slope = density(first)[1]
    hessian = np.array([density(first + move)[1] - slope for move in _NUDGE * np.eye(len(first))]) / _NUDGE
    root = _covariance_root(hessian)
    # A joint mode understates the persistence, so the estimate stays unless the user's priors may move it.
    sizes = [each.size for each in widths]
    moves = root * np.repeat([bool(priors) or name != "persistence" for name in names], sizes)[:, None]

    def whitened(steps: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(first + moves @ steps)
        return value, moves.T @ gradient

    steps = minimize(whitened, np.zeros(len(first)), jac=True, method="L-BFGS-B", options={"gtol": 0.1}).x
    mode = first + moves @ steps
    if priors or steps @ steps > len(steps):  # the latter is further than a typical draw
        # Over a deviation each way, as the mode may lie on a kink.
        sd = np.maximum(hessian.diagonal(), 1) ** -0.5
        changes = [density(mode + move)[1] - density(mode - move)[1] for move in np.diag(sd)]
        root = _covariance_root(np.array(changes) / (2 * sd[:, None]))
    root = root * width[:, None]
    parts = np.split(mode * width, np.cumsum(sizes))
    return {name: part.reshape(start[name].shape) for name, part in zip(names, parts)}, root @ root.T


def _covariance_root(hessian: np.ndarray) -> np.ndarray:
    """No direction is wider than 1, the default prior."""
    values, vectors = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
    return vectors / np.sqrt(np.maximum(np.abs(values), 1))
