"""A term that is added as docs/development.md says works throughout, with no change elsewhere."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Annotated

import numpy as np
import pandas as pd
import pytest
from oracle import close

import ssfactor as ssf
from ssfactor.model.term_list import TERMS, effects, rests
from ssfactor.terms.adjustment import Adjustment
from ssfactor.terms.interface import Applied, OuterTerm, TermState

EVERY = 11  # rows: a cycle that no calendar knows


@dataclass(frozen=True, eq=False)
class Countdown(TermState):
    rows: int


@dataclass(frozen=True, eq=False)
class Delivery(OuterTerm):
    """A bump on every eleventh row."""

    size: Annotated[np.ndarray, "series"]

    def start(self, panel):
        return Countdown(0)

    def bumps(self, state, rows):
        return np.outer(np.arange(rows) % EVERY == state.rows, self.size)

    def apply(self, rows, state, earlier):
        y = rows.panel.y
        own = Adjustment(shift=self.bumps(state, len(y))).spread_over(y.shape)
        return Applied(earlier.around(own), lambda n: Countdown((state.rows - n) % EVERY))

    def components(self, sample, state, inner):
        inner.parts["delivery"] = self.bumps(state, len(sample.panel.y))
        return inner


def fit(task):
    y = task.panel.y
    due = np.arange(len(y)) % EVERY == 0
    return task.with_term(Delivery(np.nanmean(y[due], axis=0) - np.nanmean(y[~due], axis=0)))


def describe(sample):
    return [("Delivery", f"adds {sample.fit.term(Delivery).size.mean().round(-1):.0f}")]


@pytest.fixture(params=[effects, rests], ids=["around the effects", "within them"])
def with_delivery(request):
    place = TERMS.index(request.param)
    TERMS.insert(place, SimpleNamespace(fit=fit, describe=describe))
    yield
    del TERMS[place]


@pytest.mark.filterwarnings("ignore::ssfactor.exceptions.DataWarning")
def test_a_new_term_is_fitted_extended_saved_and_decomposed(with_delivery, tmp_path):
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=230)
    promo = pd.DataFrame({"promo": np.arange(230) % 5 == 2}, days)
    bumps = 30.0 * (np.arange(230) % EVERY == 0)[:, None]
    truth = pd.DataFrame(50 + bumps + 10 * promo.to_numpy() + np.zeros(3), days, list("abc"))
    y = truth + rng.normal(size=truth.shape)
    y.iloc[100, 0] = np.nan

    res = ssf.FactorModel(y[:180], promo[:180], effects="additive").fit()
    assert "Delivery        adds 30" in str(res.summary())
    assert (res.forecast(12, promo) - truth[180:192]).abs().max().max() < 3

    later = res.extend(y[180:195], promo).extend(y[195:215], promo)
    appended = res.append(y[180:215], promo)
    close(later.get_forecast(12, promo).conf_int(), appended.get_forecast(12, promo).conf_int())
    assert (later.forecast(12, promo) - truth[215:227]).abs().max().max() < 3

    later.save(tmp_path / "model.ssf", history=False)
    loaded = ssf.load(tmp_path / "model.ssf").extend(y[215:218], promo)
    close(loaded.forecast(12, promo), appended.append(y[215:218], promo).forecast(12, promo))

    for results in (res, later):
        parts = results.decompose()
        whole = parts.delivery + parts.regressors + parts.trend + parts.seasonal + parts.factors + parts.resid
        close(whole, results.impute().filled)
        assert (parts.delivery["a"] > 25).equals(truth["a"][parts.delivery.index] > 70)
        assert parts.resid.abs().max().max() < 5
