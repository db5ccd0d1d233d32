"""Everything that a fit decides."""

from dataclasses import dataclass, replace
from typing import Annotated, TypeVar

import numpy as np
import pandas as pd

from ssfactor.data.panel import Labels, factor_names
from ssfactor.data.regressors import Regressor
from ssfactor.data.scaling import Design, Scaling
from ssfactor.paper.estimator import Estimates
from ssfactor.statespace.parameters import Params
from ssfactor.terms.bounds.parameters import Bounds
from ssfactor.terms.counts.rates import SparseCounts
from ssfactor.terms.errors.shape import ErrorShape, EstimateError
from ssfactor.terms.errors.volatility import Volatility
from ssfactor.terms.factors.methods import FitOutcome
from ssfactor.terms.interface import OuterTerm
from ssfactor.terms.own_past.parameters import Lookback
from ssfactor.terms.regression.paths import RegressorPaths
from ssfactor.terms.regression.regressor_var import ExogModel
from ssfactor.terms.settings import FitOptions, Settings
from ssfactor.terms.shared.level import SharedLevel
from ssfactor.terms.surprises.accounts import Accounts

_Term = TypeVar("_Term", bound=OuterTerm)


@dataclass(frozen=True, eq=False)
class FittedModel:
    """What stays frozen while data is added."""

    labels: Labels
    settings: Settings
    options: FitOptions
    index: Annotated[pd.Index, "rows"]  # the training rows
    origin: int  # the first of them, counted from where seasons that count rows begin
    excluded: Annotated[pd.Index, "excluded"]  # those of them that estimation left out
    scaling: Scaling
    design: Design
    params: Params
    exog_model: ExogModel | None
    volatility: Volatility | None
    pipeline: Estimates  # of the series that vary, in standardised units
    outcome: FitOutcome
    stated_bounds: Annotated[np.ndarray, "series, 2"]  # the user's, with NaN for "auto"
    counts: Annotated[np.ndarray, "series"]  # how many values each series had in training
    # Of the training rows; models saved in format 1 have none.
    checksum: Annotated[np.ndarray, "series"] | None = None
    shape: ErrorShape | None = None  # refines the volatility
    estimate_error: EstimateError | None = None
    own_past: Lookback | None = None
    accounts: Accounts | None = None  # of what may become of a surprise
    slow_movers: SparseCounts | None = None
    shared_level: SharedLevel | None = None
    moving_correlations: bool = False
    bounds: Bounds | None = None
    level_bounds: Bounds | None = None  # if the model owns its transform, and `bounds` are of its result
    lead: Annotated[pd.Index, "lead"] | None = None  # the rows before `index` that its own transform used up
    terms: tuple[OuterTerm, ...] = ()  # all else is a model of the series less these
    paths: RegressorPaths | None = None  # what is expected in the regressors' gaps, if there are regressors

    def term(self, kind: type[_Term]) -> _Term | None:
        return next((term for term in self.terms if isinstance(term, kind)), None)

    @property
    def factor_names(self) -> pd.Index:
        blocks = self.settings.blocks
        return factor_names(self.params.k_factors) if blocks is None else blocks.factor_names

    @property
    def dense(self) -> np.ndarray:
        """Marks the series that are no slow movers."""
        return (
            np.ones(self.params.k_series, bool) if self.slow_movers is None else self.slow_movers.sparse == 0
        )

    @property
    def k_linear(self) -> int:
        """How many of the first columns of z the linear regression has."""
        return len(self.design.scaling.centre)

    @property
    def linear_regressors(self) -> list[Regressor]:
        return [r for r in self.labels.all_regressors if r.columns.start < self.k_linear]

    def regressors_part(self, design: np.ndarray) -> np.ndarray:
        """Standardised: what the linear regressors add to the rows of this design, before any lag of y."""
        k = self.design.k_exog
        return design[:, :k] @ self.params.coef[:, :k].T

    def with_lags(self, by_regressor: np.ndarray) -> np.ndarray:
        """Values for the linear columns of z, repeated for each of their lags."""
        return np.tile(by_regressor, self.design.exog_lags + 1)

    @property
    def unexplained_variance(self) -> np.ndarray:
        """Standardised: what the regression leaves to the factors and the noise."""
        params = self.params
        return params.noise + (params.loadings**2).sum(axis=1) + (params.spikes**2).sum(axis=1)

    @property
    def training_scaling(self) -> Scaling:
        """As estimation had it, before the constant series were given a scale."""
        if self.accounts is None:
            return self.scaling
        return replace(self.scaling, scale=self.scaling.scale * (1 - self.accounts.constant))

    @property
    def estimated(self) -> np.ndarray:
        """The series that the factors were estimated from: those that vary at the panel's own frequency."""
        return self.settings.modelled(self.training_scaling)
