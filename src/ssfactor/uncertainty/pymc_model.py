"""The PyMC model: the priors, and an observed variable whose likelihood by row is the Kalman filter's."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from ssfactor.uncertainty.observed import ObservedRows
from ssfactor.uncertainty.priors import NutsVariable


class KalmanLogLikelihood(Op):
    """Each row's log-likelihood, and the gradient of their sum, which is all that samplers ask for."""

    def __init__(self, rows: ObservedRows, by_row: bool) -> None:
        self.rows = rows
        self.by_row = by_row

    def make_node(self, *inputs: Any) -> Any:
        """They are the variables in one vector, and the rows."""
        return Apply(self, inputs, [pt.dvector(), inputs[0].type()])

    def perform(self, node: Any, inputs: Sequence[Any], output_storage: Any) -> None:
        point, endog = inputs
        if not np.array_equal(endog, self.rows.endog, equal_nan=True):
            raise ValueError("This model's likelihood is of its training rows alone. Fit to the other endog.")
        output_storage[0][0], output_storage[1][0] = self.rows.evaluate(point, by_row=self.by_row)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0][0] * outputs[1], grad_not_implemented(self, 1, inputs[1])]

    if not hasattr(Op, "pullback"):
        L_op: Any = pullback  # its name before PyTensor 3


def interpreted() -> AbstractContextManager[Any]:
    """The time goes to the Kalman filter, so compiling the few nodes around it would not pay."""
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")


def build_model(
    rows: ObservedRows, coords: dict[str, Any], priors: Mapping[str, Callable], *, by_row: bool = True
) -> Any:
    """Without `by_row`, the rows share the likelihood evenly: the same posterior, for one filter less."""
    likelihood = KalmanLogLikelihood(rows, by_row)
    labels = {dim: values for dim, values in coords.items() if len(values)}
    # Without a parent, it does not nest in a model that the caller has open.
    with interpreted(), pm.Model(coords=labels, model=None) as model:
        variables = rows.sampler.variables
        declared: dict[str, Any] = {}
        for name, variable in variables.items():
            if name == "loadings" and "persistence" in declared:
                # So the prior is on the size of the factors' shocks, and leaves their persistence free.
                widening = _in_shocks(declared["persistence"]) / _in_shocks(variables["persistence"].start)
                variable = variable._replace(prior=("Normal", 0, variable.width * widening))
            declared[name] = _declare(name, variable, priors.get(name))
        pm.CustomDist(
            "endog",
            pt.concatenate([np.empty(0), *(x.ravel() for x in declared.values())]),
            rows.endog,  # tells PyMC the shape
            logp=lambda endog, point, _: likelihood.make_node(point.ravel(), endog).outputs[0],
            random=rows.replicate,
            signature="(k),(p)->(p)",
            observed=pt.constant(rows.endog),  # in an array, PyMC would sample the gaps
            dims=("date", "series"),
        )
    return model


def _in_shocks(persistence: Any) -> Any:
    """Each factor's standard deviation over that of its shock: exactly, if the factors are independent."""
    return pt.exp(pt.log(pt.cosh(pt.sqrt((persistence**2).sum(axis=2) + 1e-12))).sum(axis=0))


def _declare(name: str, variable: NutsVariable, prior: Callable | None) -> Any:
    if variable.start.size == 0:
        return variable.start
    if prior is None:
        family, *arguments = variable.prior
        return getattr(pm, family)(name, *arguments, dims=variable.dims)
    declared = prior(name, variable.dims)
    if getattr(declared, "name", None) != name or tuple(declared.shape.eval()) != variable.start.shape:
        raise ValueError(
            f"priors[{name!r}] returned {declared!r}, not a variable of that name with dims {variable.dims}. "
            "Use, say, lambda name, dims: pm.Normal(name, 0, 0.5, dims=dims)."
        )
    return declared
