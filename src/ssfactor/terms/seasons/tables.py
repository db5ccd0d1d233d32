"""The seasons as coefficients on cosines and sines, in the units of the data."""

from typing import Any

import numpy as np
import pandas as pd

from ssfactor.data.seasons import Cycle, Season
from ssfactor.model.fitted import FittedModel
from ssfactor.terms.effects.parameters import Effects
from ssfactor.terms.regression.tables import by_series


def seasonal_coef(fit: FittedModel) -> Any:
    design = fit.design
    memory = fit.params.memory
    parts = [pd.DataFrame(index=range(fit.params.k_series))]
    if memory is None or design.cycles is None:
        parts.append(pd.DataFrame(fit.params.coef[:, design.k_exog :], columns=design.seasonal_names()))
        terms = fit.params.period_terms
        if terms and terms.coef[:, terms.seasonal].any():
            names = [name for s in terms.seasons for name in s.names()]
            rows = [a.series for a in terms.aggregations]
            parts.append(pd.DataFrame(terms.coef[:, terms.seasonal], rows, names))
    else:
        parts += [_harmonics(cycle, pattern.values) for cycle, pattern in zip(design.cycles, memory.patterns)]
    effects = fit.term(Effects)
    for season in effects.seasons if effects else ():
        size = np.nan_to_num(fit.scaling.centre * fit.scaling.inverse)
        parts.append(_harmonics(season.cycle, np.exp(season.logs) * size[:, None]))
    # A term in several parts is their sum, and one that a series lacks is zero.
    table = pd.concat(parts, axis=1).T.groupby(level=0, sort=False).sum().T
    return by_series(fit, table.to_numpy(dtype=float), pd.Index(list(table.columns)))


def _harmonics(cycle: Cycle, values: np.ndarray) -> pd.DataFrame:
    count = len(cycle.slots)
    season = Season(cycle.name, count, tuple(range(1, count // 2 + 1)))
    spectrum = np.fft.rfft(values) * np.where(2 * np.arange(count // 2 + 1) == count, 1, 2) / count
    columns = [(spectrum.real if wave == "cos" else -spectrum.imag)[:, k] for wave, k in season.columns()]
    return pd.DataFrame(np.column_stack(columns), columns=season.names())
