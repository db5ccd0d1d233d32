"""Allow for the error in the parameters, by mixing forecasts over draws of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import stats

from ssfactor._utils.checks import check_memory
from ssfactor._utils.threads import threads_for
from ssfactor.forecasting.ahead import moments_of
from ssfactor.forecasting.distribution import Distribution
from ssfactor.forecasting.marginals import Marginals, MatchedMarginals
from ssfactor.forecasting.members import ParameterDraw
from ssfactor.forecasting.plug_in import PlugIn
from ssfactor.statespace.joint import Joint
from ssfactor.terms.errors.volatility import unit_quantile

_MOST_STEPS = 100


class Draws:
    """The forecast under each draw of the parameters. With no draws, the plug-in stands for them.

    The bootstrap's `replicates` repeat the estimator's bias, so mixing them would double it. They measure it
    instead: the plug-in's variance is raised by the factor by which theirs falls short of it, and they add
    only their means' distances from the plug-in's.
    """

    def __init__(self, plug_in: PlugIn, members: Sequence[ParameterDraw], replicates: bool) -> None:
        self.plug_in = plug_in
        self.members = members
        self.replicates = replicates
        if not members:
            return
        sample = plug_in.sample
        request = plug_in.request
        check_memory(
            8 * len(members) * plug_in.stretch.size,
            f"{len(members):,} forecasts of {plug_in.stretch.size:,} values",
            "Ask for fewer steps, or keep fewer draws.",
        )
        between = _between_periods(plug_in) & replicates
        self._held = np.where(between, plug_in.moments.mean, np.nan)
        each = (moments_of(member.sample(sample), request.dates, plug_in.future.z) for member in members)
        with threads_for(between.size):
            means, variances = np.stack([(moments.mean, moments.variance) for moments in each], axis=1)
        variance = plug_in.moments.variance
        # The plug-in allows for the estimates' error. Draws cannot show all of it: not that the training
        # errors understate new ones, nor the error in what they hold fixed. They keep the rest.
        self._gain: np.ndarray | float = 1.0
        shortfall = np.where(between, 1, variance / variances.mean(axis=0))
        if sample.fit.estimate_error is not None:
            shown = ~between * means.var(axis=0) / (variance * plug_in.stretch**2)
            self._gain = np.maximum(sample.fit.estimate_error.widen(variance) * (1 - shown), 1)
            shortfall = np.maximum(shortfall, self._gain)  # which covers the bias too, so the larger counts
        if replicates:
            bare = replace(sample, fit=replace(sample.fit, estimate_error=None))
            self._corrected = PlugIn(bare, request, plug_in.future, shortfall)

    def each(self) -> Iterator[PlugIn]:
        """Made afresh each time, as their joint distributions together would fill the memory."""
        plug_in = self.plug_in
        if not self.members:
            yield plug_in
        for member in self.members:
            yield PlugIn(
                member.sample(plug_in.sample), plug_in.request, plug_in.future, self._gain, self._held
            )

    def known(self) -> Iterator[PlugIn]:
        """The forecasts whose errors, mixed evenly, make up the error under known parameters."""
        return iter([self._corrected]) if self.replicates else self.each()

    def mixed(self, view: Callable[[Distribution], Distribution]) -> Distribution:
        """The mixture of a `view` of each draw's forecast, such as its sums to levels."""
        plug_in = view(self.plug_in.distribution)
        if not self.members:
            return plug_in
        like = plug_in.marginals
        with threads_for(like.centre.size):
            each = (view(part.distribution).marginals for part in self.each())
            means, sds = np.stack([(cells.mean, cells.sd) for cells in each], axis=1)
        if self.replicates:
            mean = like.mean
            sds = view(self._corrected.distribution).marginals.sd[None]
            shifts = np.vstack([means - mean, mean - means])  # a distance has no sign
        else:
            mean = means[0] + (means - means[0]).mean(axis=0)  # keeps a value that all draws share exact
            shifts = means - mean
        sd = np.sqrt((sds**2).mean(axis=0) + (shifts**2).mean(axis=0))
        marginals = Marginals(mean, sd, like.df, like.shape)
        if like.bounds is not None:
            marginals = MatchedMarginals(mean, sd, like.df, like.shape, like.bounds, like.counts, like=like)
        elif like.student and not self.replicates:
            marginals = StudentMixture(mean, sd, like.df, means=means, sds=sds)
        shifts = np.nan_to_num(shifts).transpose(1, 2, 0)

        def joints() -> Iterator[Joint]:
            for k, draw in enumerate(self.known()):
                part = view(draw.distribution)
                joint = part.sized(part.joint(0))
                own = shifts[:, :, k :: len(sds)] * part.sample.fit.scaling.inverse[:, None]
                yield replace(joint, root=np.dstack([joint.root, own.swapaxes(0, 1) / own.shape[2] ** 0.5]))

        def errors(n: int, rng: np.random.Generator) -> np.ndarray:
            owners = np.resize(rng.permutation(shifts.shape[2]), n)  # each draw in turn, in a random order
            paths = shifts[:, :, owners]
            for k, draw in enumerate(self.known()):
                own = owners % len(sds) == k
                if own.any():
                    paths[:, :, own] += view(draw.distribution).scores(own.sum(), rng) * sds[k, :, :, None]
            return paths

        def joint(back: int) -> Joint:
            return plug_in.sized(plug_in.joint(back))

        return replace(plug_in, marginals=marginals, joint=joint, errors=errors, mixed_joints=joints)


def _between_periods(plug_in: PlugIn) -> np.ndarray:
    """steps x p: slower series within their periods, where replicates keep the plug-in's mean.

    No value is ever seen there, so nothing ties a replicate's seasonal terms and own lags to the data.
    Their spread would measure that freedom, and not an error of the estimates.
    """
    panel = plug_in.sample.panel
    between = np.zeros(plug_in.stretch.shape, dtype=bool)
    for slower in plug_in.sample.fit.settings.aggregation:
        between[:, slower.series] = ~slower.due(panel, plug_in.request.dates)[len(panel.y) :]
    return between


@dataclass(frozen=True, eq=False)
class StudentMixture(Marginals):
    """Even mixtures of Gaussian or Student distributions, whose components are on the first axis."""

    means: np.ndarray = field(kw_only=True)
    sds: np.ndarray = field(kw_only=True)

    def quantile(self, q: float) -> np.ndarray:
        values = super().quantile(q)
        free = (self.sds > 0).all(axis=0)
        values[free] = mixture_quantile(q, self.means[:, free], self.sds[:, free], self.df)
        return values


def mixture_quantile(q: float, means: np.ndarray, sds: np.ndarray, df: float) -> np.ndarray:
    """One for each column of `means` and `sds` (components x columns), by Newton's method in a bracket."""
    if q > 0.5:
        # The lower tail's probabilities keep their digits.
        return -mixture_quantile(1 - q, -means, sds, df)
    scales = sds * np.sqrt(1 - 2 / df)
    components = stats.norm(means, scales) if np.isinf(df) else stats.t(df, means, scales)
    each = means + sds * unit_quantile(q, df)
    low = each.min(axis=0)
    high = each.max(axis=0)
    x = each.mean(axis=0)
    for _ in range(_MOST_STEPS):
        excess = components.cdf(x).mean(axis=0) - q
        low = np.where(excess < 0, x, low)
        high = np.where(excess > 0, x, high)
        with np.errstate(all="ignore"):
            newton = x - excess / components.pdf(x).mean(axis=0)
        last = x
        x = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        if (np.abs(x - last) <= 1e-6 * scales).all():
            break
    return x
