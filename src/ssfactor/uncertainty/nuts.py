"""The PyMC model of the factors' system, and NUTS on it."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.exceptions import SamplingError
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from scipy.linalg import LinAlgWarning

from ssfactor.uncertainty.likelihood import Likelihood
from ssfactor.uncertainty.priors import NutsVariable

# A well-behaved posterior needs a depth of 4 or 5. The cap keeps a bad one from running for hours.
_DEEPEST = 6


class KalmanLogLikelihood(Op):
    """The log-likelihood, followed by its gradient in each input: one smoother run gives them all."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood

    def make_node(self, *inputs: Any) -> Any:
        tensors = [pt.as_tensor_variable(x) for x in inputs]
        return Apply(self, tensors, [pt.dscalar(), *(x.type() for x in tensors)])

    def perform(self, node: Any, inputs: Sequence[Any], output_storage: Any) -> None:
        for cell, result in zip(output_storage, self.likelihood(*inputs)):
            cell[0] = np.asarray(result)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * gradient for gradient in outputs[1:]]

    if not hasattr(Op, "pullback"):
        L_op: Any = pullback  # its name before PyTensor 3


def interpreted() -> AbstractContextManager[Any]:
    """The time goes to the Kalman filter, so compiling the few nodes around it would not pay."""
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")


def build_model(
    likelihood: Likelihood,
    variables: dict[str, NutsVariable],
    coords: dict[str, Any],
    priors: Mapping[str, Callable],
) -> Any:
    used = {dim: coords[dim] for variable in variables.values() for dim in variable.dims}
    # Without a parent, it does not nest in a model that the caller has open.
    with interpreted(), pm.Model(coords=used, model=None) as model:
        inputs = [_declare(name, variable, priors.get(name)) for name, variable in variables.items()]
        pm.Potential("loglike", KalmanLogLikelihood(likelihood).make_node(*inputs).outputs[0])
    return model


def _declare(name: str, variable: NutsVariable, prior: Callable | None) -> Any:
    if variable.start.size == 0:
        return variable.start
    if prior is None:
        family = pm.LogNormal if variable.positive else pm.Normal
        return family(name, variable.mean, variable.sd, dims=variable.dims)
    declared = prior(name, variable.dims)
    if getattr(declared, "name", None) != name or declared.ndim != len(variable.dims):
        raise ValueError(
            f"priors[{name!r}] returned {declared!r}, not a variable of that name with dims {variable.dims}. "
            "Use, say, lambda name, dims: pm.Normal(name, 0, 0.5, dims=dims)."
        )
    return declared


def sample(model: Any, variables: dict[str, NutsVariable], **options: Any) -> Any:
    """Run NUTS from the point estimates. `options` go to `pm.sample`."""
    start = {free.name: variables[free.name].start for free in model.free_RVs if free.name in variables}
    # Trial steps overflow, and NUTS goes on to reject them.
    quiet = warnings.catch_warnings(action="ignore", category=LinAlgWarning)
    try:
        with interpreted(), quiet, np.errstate(all="ignore"), model:
            return pm.sample(
                nuts_sampler="pymc",
                init="adapt_diag",
                initvals=start,
                max_treedepth=_DEEPEST,
                early_max_treedepth=_DEEPEST,
                compute_convergence_checks=False,
                **options,
            )
    except SamplingError as error:
        raise ValueError(
            f"priors rule out the point estimates, where sampling starts. Use wider ones. {error}"
        ) from error
