"""What the filter knows after some rows."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ssfactor.statespace.own_past.memory import MemoryState
from ssfactor.statespace.own_past.missing_lags import MissingLags
from ssfactor.statespace.parameters import Params, matrix_root

_UNKNOWN_LEVEL = 100.0  # the prior variance of a level in another sample: ten standard deviations


@dataclass(frozen=True, eq=False)
class State:
    """What is known after some rows. The errors are `root` times a standard normal vector."""

    rows: int
    mean: Annotated[np.ndarray, "carried"]  # the last d values of the factors, newest first
    root: Annotated[np.ndarray, "carried, shocks"]
    recent: Annotated[np.ndarray, "depth, series"]  # the last rows of y, newest first, or their expectations
    cells: MissingLags
    memory: MemoryState | None = None  # which then holds the lags too

    @classmethod
    def initial(cls, params: Params, *, as_fitted: np.ndarray | bool = True) -> "State":
        """Levels that move are known only if the sample starts `as_fitted`, where training did."""
        n = params.system.k_states
        memory = None
        if params.memory is not None:
            unknown = params.wanders & np.logical_not(as_fitted)
            zeros = np.zeros((params.own_past.size, params.k_series))
            memory = MemoryState.known(params.own_past, zeros, n).including(unknown)
            memory.private[:, 0, 0] = _UNKNOWN_LEVEL * params.spread[unknown]
        recent = np.zeros((params.lags.depth, params.k_series))
        root = matrix_root(params.system.stationary_cov)
        return cls(0, np.zeros(n), root, recent, MissingLags.none(n), memory)

    @property
    def has_gap_errors(self) -> bool:
        """Whether a gap has left any of the series' own past uncertain."""
        return bool(self.cells) or (self.memory is not None and len(self.memory.series) > 0)
