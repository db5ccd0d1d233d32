"""The PyMC model of the factors' system, and NUTS on it."""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from scipy.linalg import LinAlgWarning
from scipy.optimize import minimize

from ssfactor._utils.checks import warn
from ssfactor.exceptions import SamplingWarning
from ssfactor.uncertainty.likelihood import Likelihood
from ssfactor.uncertainty.priors import NutsVariable

# A well-behaved posterior needs a depth of 3 or 4. The cap keeps a bad one from running for hours.
_DEEPEST = 6


class KalmanLogLikelihood(Op):
    """The log-likelihood, followed by its gradient in each input: one smoother run gives them all."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood

    def make_node(self, *inputs: Any) -> Any:
        tensors = [pt.as_tensor_variable(x) for x in inputs]
        return Apply(self, tensors, [pt.dscalar(), *(x.type() for x in tensors)])

    def perform(self, node: Any, inputs: Sequence[Any], output_storage: Any) -> None:
        value, gradients = self.likelihood(*inputs)
        for cell, result in zip(output_storage, (value, *gradients)):
            cell[0] = np.asarray(result)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * gradient for gradient in outputs[1:]]

    if not hasattr(Op, "pullback"):
        L_op: Any = pullback  # its name before PyTensor 3


class _JumpingNUTS(pm.NUTS):
    """NUTS, after a Metropolis jump proposed from the Laplace approximation.

    On a nearly Gaussian posterior NUTS swings from side to side, and its distance from the centre changes
    slowly. The jump renews that distance for the price of two evaluations.
    """

    density: Callable[[Any], Any]  # the log-density and its gradient
    mode: np.ndarray
    root: np.ndarray

    def astep(self, q0: Any) -> Any:
        old = np.linalg.solve(self.root, q0.data - self.mode)
        new = self.rng.standard_normal(len(self.mode))
        proposal = q0._replace(data=self.mode + self.root @ new)
        gain = self.density(proposal)[0] - self.density(q0)[0] + (new @ new - old @ old) / 2
        return super().astep(proposal if gain > -self.rng.exponential() else q0)


@contextmanager
def interpreted() -> Iterator[None]:
    """The time goes to the Kalman filter, so compiling the few nodes around it would not pay."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def build_model(
    likelihood: Likelihood,
    blocks: dict[str, NutsVariable],
    coords: dict[str, Any],
    priors: Mapping[str, Callable],
) -> Any:
    used = {dim for block in blocks.values() if block.start.size for dim in block.dims}
    # Without a parent, it does not nest in a model that the caller has open.
    with interpreted(), pm.Model(coords={d: coords[d] for d in coords if d in used}, model=None) as model:
        variables = [_variable(name, block, priors.get(name), model) for name, block in blocks.items()]
        pm.Potential("loglike", KalmanLogLikelihood(likelihood).make_node(*variables).outputs[0])
    return model


def _variable(name: str, block: NutsVariable, prior: Callable | None, model: Any) -> Any:
    if block.start.size == 0:
        return block.start
    if prior is None:
        family = pm.LogNormal if block.positive else pm.Normal
        return family(name, block.mean, block.sd, dims=block.dims)
    variable = prior(name, block.dims)
    if name not in model.named_vars or variable is not model[name] or variable.ndim != len(block.dims):
        raise ValueError(
            f"priors[{name!r}] returned {variable!r}, not a variable of that name with dims {block.dims}. "
            "Use, say, lambda name, dims: pm.Normal(name, 0, 0.5, dims=dims)."
        )
    return variable


def sample(
    model: Any,
    blocks: dict[str, NutsVariable],
    rng: np.random.Generator,
    *,
    target_accept: float,
    **options: Any,
) -> Any:
    """Run NUTS from the point estimates. `options` go to `pm.sample`."""
    free = {variable.name for variable in model.free_RVs}
    start = {name: block.start for name, block in blocks.items() if name in free}
    with interpreted(), _quiet(), model:
        try:
            step = _laplace_step(model, start, target_accept)
        except (ImportError, AttributeError, TypeError) as error:
            warn(
                f"PyMC {pm.__version__} lacks what our faster sampler builds on ({error}), so its own "
                "NUTS is used. That needs more tuning: pass tune=1000 or so.",
                SamplingWarning,
            )
            step = pm.NUTS(target_accept=target_accept)
        return pm.sample(
            step=step,
            initvals=start,
            random_seed=int(rng.integers(2**31)),
            compute_convergence_checks=False,
            **options,
        )


def _laplace_step(model: Any, start: dict[str, np.ndarray], target_accept: float) -> _JumpingNUTS:
    """All that we take from outside PyMC's documented interface is here and in `_JumpingNUTS`."""
    from pymc.blocking import DictToArrayBijection
    from pymc.initial_point import make_initial_point_fn
    from pymc.step_methods.hmc.quadpotential import QuadPotentialFull

    point = make_initial_point_fn(model=model, overrides=start)(0)
    density = model.logp_dlogp_function(ravel_inputs=True, initial_point=point)
    density.set_extra_values({})
    density.trust_input = True
    flat = DictToArrayBijection.map({v.name: point[v.name] for v in model.continuous_value_vars})
    if not np.isfinite(density(flat)[0]):
        raise ValueError(
            "priors rule out the point estimates, where sampling starts. Use wider ones: "
            f"the log-densities there are {model.point_logps(point)}."
        )
    mode, root = _laplace(lambda x: density(flat._replace(data=x)), flat.data)
    step = _JumpingNUTS(
        potential=QuadPotentialFull(root @ root.T),
        target_accept=target_accept,
        step_scale=1.0,
        max_treedepth=_DEEPEST,
        early_max_treedepth=_DEEPEST,
        logp_dlogp_func=density,
        initial_point=point,
    )
    step.density = density
    step.mode = mode
    step.root = root
    return step


def _laplace(density: Callable[[np.ndarray], Any], start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mode, and a root of the inverse curvature. With that as mass matrix, only the step is tuned."""
    root = _inverse_curvature_root(lambda x: density(x)[1], start)

    def cost(whitened: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(start + root @ whitened)
        return -float(value), -gradient @ root

    best = minimize(cost, 0 * start, jac=True, method="L-BFGS-B", options={"maxfun": 100, "gtol": 0.3}).x
    mode = start + root @ best
    return mode, root if best @ best < 1 else _inverse_curvature_root(lambda x: density(x)[1], mode)


def _inverse_curvature_root(gradient: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    here = gradient(x).copy()
    hessian = np.array([gradient(x + step) - here for step in 1e-5 * np.eye(len(x))]) / 1e-5
    scale = 1 / np.sqrt(np.maximum(np.abs(hessian.diagonal()), 0.1))
    values, vectors = np.linalg.eigh(-(hessian + hessian.T) / 2 * scale * scale[:, None])
    # Away from the mode, a direction may be flat or curve the wrong way.
    floor = np.maximum(0.1 * scale**2 @ vectors**2, 1e-3)
    return scale[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), floor))


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence PyMC's running commentary, and the overflows of trial steps that NUTS goes on to reject."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", LinAlgWarning)
            yield
    finally:
        logger.setLevel(level)
