"""Scale each young series' copy of its donor's model to its own rows."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ssfactor.data.levels import given_values
from ssfactor.data.panel import Panel
from ssfactor.data.scaling import Scaling
from ssfactor.data.transforms import ORDER
from ssfactor.model.fitted import FittedModel
from ssfactor.model.sample import FilteredSample
from ssfactor.terms.effects.parameters import Effects
from ssfactor.terms.launches.levels import LevelPath, level_path
from ssfactor.terms.launches.term import YOUTH, Launches

LEAST_SHARE = 0.2  # of its mean: a season that is lower says little of a series' size
SIZE_IN_LOGS = 0.6
FREEDOM_OF_CHANGES = 0.2  # of their size: the mean of a series' differences is seldom far from its kind's


def sized(
    fit: FittedModel,
    panel: Panel,
    run: Callable[[FittedModel, Panel], FilteredSample],
    *,
    afresh: bool = False,
) -> FittedModel:
    """With the sizes that the `panel` gives its young series, or `afresh` all that joined. `run` filters."""
    launches = fit.term(Launches)
    if launches is None:
        return fit
    values = given_values(panel)
    wanted = np.flatnonzero(~np.isnan(launches.first) & fit.dense if afresh else launches.young).tolist()
    firsts = {i: first for i in wanted if (first := _launch(values[:, i])) is not None}
    if not firsts:
        return fit
    series = list(firsts)
    launches = Launches(*map(np.copy, vars(launches).values()))
    launches.shift[:, series] = 0
    launches.first[series] = np.inf  # the filter passes over their values, and expects a donor's
    fit = rescaled(replace(fit, terms=(*fit.terms[:-1], launches)), series, *launches.prior[:, series])
    with warnings.catch_warnings(action="ignore"):  # the real run gives them
        blind = run(fit, panel)
        adjustment = blind.adjustment
    # What their own rows say of their bounds is no news.
    own_rows = np.where(np.isinf(launches.first), [panel.y, values], np.nan)
    fit = replace(
        fit,
        bounds=fit.bounds and fit.bounds.after(own_rows[0]),
        level_bounds=fit.level_bounds and fit.level_bounds.after(own_rows[1]),
    )
    expected = adjustment.restored(fit.scaling.restore(blind.smoothed.filled + blind.report.shift))

    estimates = launches.prior.copy()
    for i, first in firsts.items():
        kind = "none" if panel.levels is None else panel.levels.kinds[i]
        sd = fit.scaling.scale[i] * np.sqrt(fit.params.noise[i])
        whole = not np.nansum(values[:, i] % 1)
        while True:
            rows = slice(first, first + YOUTH)
            scale = adjustment.scale[rows, i]
            ages = np.flatnonzero(~np.isnan(panel.y[rows, i]) & (scale > 0))
            own, like = (x[rows, i][ages] / scale[ages] for x in (panel.y, expected))
            if kind == "none" and like.sum() > 0 and own.sum() >= 0 and _is_positive(fit, i):
                factor, offset, path = _in_proportion(ages, own, like, sd, whole)
            else:
                factor, offset, path = _at_a_distance(ages, own, like, sd, kind)
            # One that is still on its way when its youth ends starts anew from the second half.
            later = _launch(values[first + YOUTH // 2 :, i])
            if first + YOUTH > len(values) or later is None or path.mean[-1] ** 2 < path.noise:
                break
            first += YOUTH // 2 + later
        estimates[:, i] *= factor, factor, path.noise / (factor * sd) ** 2
        estimates[0, i] += offset
        launches.first[i] = blind.origin + blind.start.rows + first
        launches.young[i] = first + YOUTH > len(values)
        launches.shift[:, i] = path.mean
        launches.doubt[:, i] = path.sd
        launches.doubt[YOUTH:, i] *= launches.young[i]
    return rescaled(fit, series, *estimates[:, series])


def _launch(values: np.ndarray) -> int | None:
    """The first row from which a series has enough values, or may yet have. Zeros before it do not count."""
    seen = ~np.isnan(values)
    begun = np.abs(values) > 0
    for first in np.flatnonzero(begun if begun.any() else seen):
        if first + YOUTH > len(values) or (begun.any() and 2 * seen[first : first + YOUTH].sum() > YOUTH):
            return int(first)
    return None


def _is_positive(fit: FittedModel, i: int) -> bool:
    """Whether the donor lies above zero, by its floor or by far."""
    floored = fit.bounds is not None and fit.bounds.lower[i] >= 0
    return bool(floored or fit.scaling.centre[i] > 2 * fit.scaling.scale[i])


def _in_proportion(
    ages: np.ndarray, y: np.ndarray, like: np.ndarray, sd: float, whole: bool
) -> tuple[float, float, LevelPath]:
    """The factor on the donor's model, which expects values `like` those; an offset; and the path left."""
    usual = like.mean()
    weights = np.maximum(like / usual, LEAST_SHARE)
    size = np.abs(y / weights).mean() or min(usual, 0.5 / len(y))
    # A count's variance falls only in proportion to its size, and is seldom less than that.
    noise = sd**2 * max(whole * size / usual, (size / usual) ** 2)
    start = min(usual, size)
    path = level_path(ages, y - start * weights, weights, size, noise, whole * min(size, noise))
    levels = np.maximum(start + path.mean, 0)
    level = max(levels[ages[-1]], size / 2)
    shift = levels - level
    shift[ages] *= weights
    return level / usual, 0.0, path._replace(mean=shift)


def _at_a_distance(
    ages: np.ndarray, y: np.ndarray, like: np.ndarray, sd: float, kind: str
) -> tuple[float, float, LevelPath]:
    """The same for logs, differences and series that may be negative."""
    n = len(y)
    size = np.sqrt((y @ y + 1e-12 * sd**2) / max(n, 1))
    factor = (size / np.sqrt(like @ like / max(n, 1) + sd**2)) ** (n / (n + 0.5))
    if kind == "log":
        factor = 1.0
        size = SIZE_IN_LOGS
    left = y - factor * like
    start = 0.0 if ORDER[kind] or not n else left.mean()
    size = max(size, factor * sd) * (FREEDOM_OF_CHANGES if ORDER[kind] else 1)
    noise = (factor * sd) ** 2 * (1 + 4 / max(n, 1) ** 2)  # the first values may lie near zero by chance
    path = level_path(ages, left - start, np.ones(n), size, noise, 0)
    last = path.mean[ages.max(initial=0)]
    return factor, start + last, path._replace(mean=path.mean - last)


def rescaled(
    fit: FittedModel, series: list[int], centre: np.ndarray, scale: np.ndarray, noise: np.ndarray
) -> FittedModel:
    """With these for those `series`, and all else that is in the units of the data scaled likewise."""
    arrays = np.array([fit.scaling.centre, fit.scaling.scale, fit.params.noise])
    factors = np.ones(len(fit.counts))
    factors[series] = scale / fit.scaling.scale[series]
    arrays[:, series] = centre, scale, noise
    terms = tuple(
        replace(term, unit=term.unit * factors, size=term.size * factors)
        if isinstance(term, Effects)
        else term
        for term in fit.terms
    )
    return replace(
        fit, scaling=Scaling(*arrays[:2]), params=replace(fit.params, noise=arrays[2]), terms=terms
    )
