"""Distributions of a given shape and bounds that have a given mean and standard deviation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssfactor.forecasting.marginals import Marginals

_ROUNDS = 4  # each takes most of what is left of the error in the standard deviation
_MOST_STRETCH = 2.0  # in one round: between two bounds, the standard deviation asked for may be out of reach


def matched(like: Marginals, mean: np.ndarray, sd: np.ndarray) -> Marginals:
    """With the shape and the bounds of `like`."""
    if like.bounds is None:
        return replace(like, centre=mean, scale=sd)
    return _Matched(mean, sd, like.df, like.shape, like.bounds, like)


@dataclass(frozen=True, eq=False)
class _Matched(Marginals):
    """`centre` and `scale` are the moments that the bounds leave, and not those before them."""

    like: Marginals | None = None

    @cached_property
    def mean(self) -> np.ndarray:
        return self.centre

    @cached_property
    def sd(self) -> np.ndarray:
        return self.scale

    @cached_property
    def _cut(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.like is not None
        trial = self.like
        shape = None if self.shape is None else self.shape().copy
        for _ in range(_ROUNDS):
            stretch = np.divide(self.scale, trial.sd, out=np.ones(self.scale.shape), where=trial.sd > 0)
            scale = trial.scale * np.minimum(stretch, _MOST_STRETCH)
            trial = replace(trial, centre=self.centre, scale=scale, shape=shape)
        return trial._cut
