"""The distribution of the model's series, after any transform, under one set of parameters."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ssfactor._utils.arrays import zero_filled
from ssfactor.forecasting.ahead import future_of, joint_of, moments_of, prospect_at
from ssfactor.forecasting.counts import with_own_noise
from ssfactor.forecasting.distribution import Distribution, given_last
from ssfactor.forecasting.marginals import Marginals, ratio, shaped
from ssfactor.forecasting.request import Request
from ssfactor.forecasting.scenarios import Scenarios
from ssfactor.model.sample import FilteredSample
from ssfactor.statespace.joint import Joint
from ssfactor.statespace.moments import ForecastMoments
from ssfactor.terms.adjustment import Adjustment, togetherness
from ssfactor.terms.errors.widths import inherited_widths, widening
from ssfactor.terms.regression.future import Future
from ssfactor.terms.shared.correlations import with_recent_noise
from ssfactor.terms.transform.anchors import units


class PlugIn:
    """The filter's moments, as the errors' widths and the adjustment change them."""

    def __init__(
        self,
        sample: FilteredSample,
        request: Request,
        future: Future | None = None,
        gain: np.ndarray | float = 1.0,
        held: np.ndarray | None = None,
    ) -> None:
        """The last three are for draws of the parameters.

        They share one `future`, have a `gain` on their variances, and take standardised means that are `held`
        unless NaN.
        """
        fit = sample.fit
        scaling = fit.scaling
        dates, z, given = request
        future = future or future_of(sample, dates, z)
        prospect = prospect_at(sample, dates)
        adjustment = prospect.around(future.adjustment, scaling)
        moments = moments_of(sample, dates, future.z)
        if held is not None:
            moments = replace(moments, shift=moments.shift + zero_filled(held - moments.mean))
        variance = moments.variance
        stretch = np.sqrt(widening(fit, sample.end, moments.mean - moments.shared_level, variance) * gain)
        place = None
        if fit.shape is not None:
            place = fit.shape.place(moments.mean, np.sqrt(variance) * stretch, 1 + np.arange(len(dates)))
            stretch *= fit.shape.spread(place)
        if fit.accounts:
            stretch = fit.accounts.settled(stretch)
        adjusted = scaling.restore(moments.mean)
        mean = adjustment.restored(adjusted)
        stretch, self._rate_share = _with_count_widths(sample, future.adjustment, moments, stretch)
        sd = adjustment.restored_sd(adjusted, np.sqrt(variance) * stretch * scaling.scale)
        inherited = inherited_widths(fit, variance, stretch, sd)
        if inherited is not None:
            stretch = stretch * inherited
            sd = sd * inherited

        self.sample = sample
        self.request = request
        self.future = future
        self.moments = moments
        self.stretch = stretch  # steps x p: the factor on the filter's errors
        self.adjustment = adjustment  # with the surprises
        usual = np.sqrt(variance) * stretch * scaling.scale
        cells = Marginals(mean, sd, sample.df, bounds=fit.bounds)
        self.marginals = shaped(cells, fit, place, Scenarios(prospect, future.adjustment, adjusted, usual))
        if given is not None:
            joint = self._ahead
            mean = np.where(scaling.varies & (adjustment.scale != 0), scaling.restore(joint.mean.T), mean)
            self.marginals = replace(
                self.marginals,
                centre=np.where(np.isnan(given), mean, given),
                scale=np.sqrt(joint.variance().T) * scaling.scale,
                bounds=fit.bounds and fit.bounds.after(given),
            )

    @property
    def distribution(self) -> Distribution:
        due = np.ones(self.stretch.shape, dtype=bool)
        errors = self._free_errors if self.request.given is None else None
        return Distribution(self.sample, self.request.dates, self.marginals, due, self._joint, errors)

    @cached_property
    def _recent(self) -> ForecastMoments:
        """With the noise that the series share now. Values that are given are weighed as the filter would."""
        errors = self.sample.end.errors
        if errors is None or self.request.given is not None:
            return self.moments
        moments = self.moments
        params = with_recent_noise(moments.params, errors.cells, ~self.sample.fit.dense, moments.steps)
        return replace(self.moments, params=params)

    @cached_property
    def _lasting(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Standardised, steps x p: the factor on the filter's errors, and two errors that all steps share.

        One is the shared level's, and the other each slow mover's own. They leave the variances as they are.
        """
        level = self.sample.fit.shared_level
        sd = np.sqrt(self.moments.variance) * self.stretch
        common = 0 * sd if level is None or self.request.given is not None else level.sd(self.moments.mean)
        kept = ratio(sd, np.hypot(sd, common))
        stretch = self.stretch * kept * np.sqrt(1 - self._rate_share)
        return stretch, common * kept, sd * kept * np.sqrt(self._rate_share)

    @cached_property
    def _ahead(self) -> Joint:
        stretch, common, own = (x.T for x in self._lasting)
        joint = self._recent.joint().stretched(stretch)
        private = joint.private + own[:, :, None] * own[:, None]
        joint = Joint(joint.mean, np.dstack([joint.root, common]), private)
        return self._conditioned(self.adjustment.restored_joint(joint, self.sample.fit.scaling))

    def _joint(self, back: int) -> Joint:
        sample = self.sample
        if back:
            stretch = np.pad(self.stretch, ((back, 0), (0, 0)), mode="edge")
            joint = self._conditioned(joint_of(sample, self.request.dates, self.request.z, back, stretch.T))
        else:
            joint = self._ahead
        return replace(joint, mean=(sample.fit.scaling.restore(joint.mean.T) / units(sample)).T)

    def _conditioned(self, joint: Joint) -> Joint:
        if self.request.given is None:
            return joint
        given = self.sample.fit.scaling.standardise(self.request.given)
        # The value of a closed series tells nothing of the others.
        return given_last(joint, np.where(self.future.adjustment.scale != 0, given, np.nan))

    def _free_errors(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """They are simulated step by step, in far less memory than their joint distribution."""
        scaling = self.sample.fit.scaling
        adjustment = self.adjustment
        adjusted = scaling.restore(self.moments.mean)
        stretch, common, own = self._lasting
        unit = adjustment.scale * adjustment.spread * scaling.scale
        counts = ~self.sample.fit.dense
        moments = self._recent
        if counts.any():  # their own noise comes last
            moments = replace(moments, params=replace(moments.params, noise=moments.params.noise * ~counts))
        errors = moments.draw_errors(n, rng)
        errors *= (stretch * unit)[..., None]
        if common.any() or own.any():
            errors += (common * unit)[..., None] * rng.standard_normal(n)
            errors += (own * unit)[..., None] * rng.standard_normal(errors.shape[1:])
        added = adjustment.added_sd(adjusted) * scaling.varies
        if added.any():
            errors += added[..., None] * rng.standard_normal(errors.shape)
        for sd in adjustment.lasting_sds(adjusted):
            share = togetherness(sd * scaling.inverse)
            apart = np.sqrt(1 - share) * rng.standard_normal(errors.shape[1:])
            errors += sd[..., None] * (apart + np.sqrt(share) * rng.standard_normal(n))
        if counts.any():
            noise = (stretch * unit)[:, counts] ** 2 * self._recent.params.noise[counts]
            cells = self.marginals
            errors[:, counts] = with_own_noise(
                errors[:, counts], noise, cells.mean[:, counts], cells.scale[:, counts], rng
            )
        return errors

    def shocks(self) -> Joint:
        """The part of the errors that would be left if the state were known."""
        joint = self.moments.joint()
        shared, own = (part.swapaxes(0, 1) for part in self.moments.origin())
        private = joint.private - own @ own.mT
        return Joint(joint.mean, joint.root[:, :, shared.shape[2] :], private).stretched(self.stretch.T)


def _with_count_widths(
    sample: FilteredSample, outer: Adjustment, moments: ForecastMoments, stretch: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `stretch` with the slow movers' own; and the share of each variance that is doubt of a rate."""
    counts = sample.fit.slow_movers
    rate_share = np.zeros(stretch.shape)
    if counts is None or sample.end.rates is None:
        return stretch, rate_share
    scaling = sample.fit.scaling
    series = counts.series
    rate = counts.rate(sample.end.rates)
    means = np.maximum(outer.restored(scaling.restore(moments.mean))[:, series], 0)
    sd = rate.sd(means)
    stretch = stretch.copy()
    stretch[:, series] = counts.standardised_sd(sd, outer, scaling) / np.sqrt(moments.variance[:, series])
    rate_share[:, series] = ratio(means * rate.doubt, sd, 0) ** 2
    return stretch, rate_share
