"""The posterior and the bootstrap take the training rows, and no others that merely have their dates."""

from pathlib import Path

import numpy as np
import pytest
from oracle import make_panel

import ssfactor as ssf
from ssfactor.uncertainty.selections import training_panel

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.exceptions.DataWarning")
Y, Z = make_panel(T=80, gaps=0.03)
Y = Y.assign(flat=2.0)
Y.iloc[40, 2] = np.nan
Y.iloc[50, 0] = 1e3  # a wild value is no revision
KINDS = {
    "defaults": {},
    "rows left out": {"own_lags": 4, "exclude": slice("2002-01", "2002-03"), "standardize": False},
    "own memory": {"trend": "damped", "seasonal": 12, "exog_lags": 1},
}


def changed(table, row, column, value):
    table = table.copy()
    table.iloc[row, column] = value
    return table


def is_accepted(res):
    return len(training_panel(res._sample, "bootstrap").y) == 80


@pytest.mark.parametrize("kind", KINDS)
def test_any_other_sample_is_refused(kind):
    res = ssf.FactorModel(Y, Z, k_factors=1, **KINDS[kind]).fit()
    assert is_accepted(res.apply(Y, Z))
    for other in (
        res.apply(Y[::-1].set_axis(Y.index), Z),
        res.apply(Y, 2 * Z),
        res.apply(changed(Y, 60, 1, np.nan), Z),
        res.update(changed(Y, 40, 2, 0.0)),
        res.update(changed(Y, 60, 1, Y.iloc[60, 1] + 1e-3)),
    ):
        with pytest.raises(ValueError, match="hold other values of 's.*refit=True"):
            other.bootstrap(2)


def test_rounding_is_no_revision_and_a_refit_takes_a_real_one(tmp_path):
    ssf.FactorModel(Y, Z, k_factors=1, trend="level").fit().save(tmp_path / "model.ssf")
    res = ssf.load(tmp_path / "model.ssf")
    assert is_accepted(res.apply(Y * (1 + 1e-15), Z))
    revised = changed(Y, 70, 3, 0.0)
    with pytest.raises(ValueError, match=r"sample_posterior\(\) .* other values of 's3' "):
        res.update(revised).sample_posterior()
    assert is_accepted(res.apply(revised, Z, refit=True))


@pytest.mark.parametrize("method", ["bootstrap", "sample_posterior"])
def test_a_model_saved_without_a_checksum_is_refused_with_the_remedy(method):
    res = ssf.load(Path(__file__).parents[1] / "saved" / "format1.ssf")
    with pytest.raises(ValueError, match="earlier release.*refit=True"):
        getattr(res, method)()
