"""The posterior and the bootstrap take the training rows, and no others that merely have their dates."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import make_panel

import ssfactor as ssf
from ssfactor.uncertainty.provenance import training_panel

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.exceptions.DataWarning")
Y, Z = make_panel(T=80, gaps=0.03)
Y = Y.assign(flat=2.0)
Y.iloc[40, 2] = np.nan
KINDS = {
    "defaults": {},
    "no lags": {"own_lags": 0, "seasonal": None, "volatility": None},
    "seasons and lagged regressors": {"seasonal": 12, "exog_lags": 1, "own_lags": [1, 3]},
    "lasso and cross lags": {"penalty": "lasso", "cross_lags": 2, "own_lags": 1},
    "rows left out": {"volatility": True, "exclude": slice("2002-01", "2002-03"), "standardize": False},
    "own memory": {"trend": "damped", "seasonal": 12, "exog_lags": 1},
}


def changed(table, row, column, value):
    table = table.copy()
    table.iloc[row, column] = value
    return table


@pytest.mark.parametrize("kind", KINDS)
def test_any_other_sample_is_refused_until_it_is_fitted(kind):
    res = ssf.FactorModel(Y, Z, k_factors=1, **KINDS[kind]).fit()
    assert len(training_panel(res.apply(Y, Z)._sample, "bootstrap").y) == 80
    revised = changed(Y, 60, 1, Y.iloc[60, 1] + 1e-3)
    for other in (
        res.apply(Y[::-1].set_axis(Y.index), Z),
        res.apply(Y, 2 * Z),
        res.apply(changed(Y, 60, 1, np.nan), Z),
        res.update(changed(Y, 40, 2, 0.0)),
        res.update(revised),
    ):
        with pytest.raises(ValueError, match="hold other values of 's.*refit=True"):
            other.bootstrap(2)
    assert len(training_panel(res.apply(revised, Z, refit=True)._sample, "bootstrap").y) == 80


@pytest.mark.parametrize("row", [2, 50], ids=["among the first lags", "later"])
@pytest.mark.parametrize("checksum", [True, False], ids=["format 2", "format 1"])
def test_wild_values_are_not_taken_for_revisions(row, checksum):
    y = changed(Y, row, 0, 1e3)
    res = ssf.FactorModel(y, Z, k_factors=1, own_lags=4, volatility=True).fit()
    if not checksum:
        res = ssf.FactorResults(replace(res._sample, fit=replace(res._fit, checksum=None)))
    assert res._fit.outcome.wild and len(training_panel(res._sample, "bootstrap").y) == 80
    with pytest.raises(ValueError, match="other values of 's0' "):
        res.update(changed(y, 70, 0, 0.0)).bootstrap(2)


def test_rounding_is_no_revision_and_the_checksum_is_saved(tmp_path):
    ssf.FactorModel(Y, Z, k_factors=1, trend="level").fit().save(tmp_path / "model.ssf")
    res = ssf.load(tmp_path / "model.ssf")
    assert len(training_panel(res.apply(Y * (1 + 1e-15), Z)._sample, "bootstrap").y) == 80
    with pytest.raises(ValueError, match="other values of 's3' "):
        res.update(changed(Y, 70, 3, 0.0)).bootstrap(2)


def test_a_saved_model_knows_its_training_rows():
    res = ssf.load(Path(__file__).parents[1] / "saved" / "format1.ssf")
    assert np.isfinite(res.bootstrap(2, rng=0).get_forecast(1).se_mean).any(axis=None)
    with pytest.raises(ValueError, match="hold other values"):
        res.update(res.fittedvalues[30:31]).bootstrap(2)


def test_the_posterior_refuses_too():
    pytest.importorskip("pymc", reason="PyMC is absent: install the extra `bayes`")
    with pytest.raises(ValueError, match=r"sample_posterior\(\) .* other values"):
        ssf.FactorModel(Y, Z, k_factors=1).fit().apply(Y + 1, Z).sample_posterior()
