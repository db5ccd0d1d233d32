"""Rows that a long frame leaves out."""

import numpy as np
import pandas as pd
import pytest
from oracle import close

import ssfactor as ssf

WIDE = pd.DataFrame(
    np.random.default_rng(0).poisson(0.6, (130, 4)) * 1.0,
    pd.date_range("2024", periods=130, name="ds"),
    list("abcd"),
)
WIDE.iloc[[0, 119, 123, 129]] = 1
WIDE.iloc[[50, 120, 121]] = 0
WIDE.iloc[120:124, 3] = 0


def long(wide, zeros=False):
    rows = wide.reset_index().melt("ds", var_name="unique_id", value_name="y")
    return rows if zeros else rows[rows.y != 0]


def read(rows, **options):
    return ssf.FactorModel.gao_tsay(rows, k_factors=0, **options).fit()


@pytest.mark.parametrize(
    "wide", [WIDE, WIDE * [2.49, 0.99, 12, 5], WIDE[["a"]]], ids=["units", "takings", "one"]
)
def test_omitted_zeros_are_read_as_zeros_in_spite_of_returns(wide):
    wide = wide.copy()
    wide.iloc[[7, 30], 0] = -1
    res = read(long(wide))
    close(res.endog, wide)
    assert "Absent rows     count as zero" in str(res.summary())
    assert not (read(long(wide), absent="missing").endog == 0).any(axis=None)


def test_a_file_without_a_target_gets_its_zeros_too(tmp_path):
    long(WIDE).to_csv(tmp_path / "sales.csv", index=False)
    with pytest.warns(ssf.DataWarning, match="read as zeros.*target='y'"):
        close(ssf.read_panel(tmp_path / "sales.csv"), WIDE)


def test_many_gaps_in_a_table_without_zeros_stay_gaps_with_a_warning():
    rows = long(WIDE + 20).sample(frac=0.7, random_state=0)
    with pytest.warns(ssf.DataWarning, match="no zeros.*absent='zero'"):
        res = read(rows)
    assert res.endog.min().min() == 20
    assert "Absent rows" not in str(res.summary())


@pytest.mark.filterwarnings("error")
def test_other_gaps_do_not():
    ssf.FactorModel(long(WIDE, zeros=True).drop([5, 200]))
    ssf.FactorModel(long(WIDE + 20.5, zeros=True).drop([5, 200]))
    ssf.FactorModel(long(WIDE + 1, zeros=True).drop(range(60)))  # a late start


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("how", ["append", "extend", "update", "apply"])
def test_they_are_zero_in_training_and_in_new_rows(how, tmp_path):
    """The new rows lack two whole dates, and one whole series."""
    ssf.FactorModel(long(WIDE[:120]), absent="zero").fit().save(tmp_path / "model.ssf")
    found = getattr(ssf.load(tmp_path / "model.ssf"), how)(long(WIDE[0 if how == "apply" else 120 : 124]))
    expected = ssf.FactorModel(WIDE[:120]).fit().append(WIDE[120:124])
    close(found.get_forecast(3).conf_int(), expected.get_forecast(3).conf_int())


def test_a_nan_stays_missing_and_a_revision_leaves_other_series_alone():
    rows = long(WIDE)
    rows.loc[0, "y"] = np.nan
    res = ssf.FactorModel(rows, absent="zero").fit()
    assert res.endog.isna().sum().sum() == 1
    revised = res.update(pd.DataFrame({"unique_id": ["a"], "ds": WIDE.index[-1:], "y": [3.0]}))
    assert revised.endog.iloc[-1].tolist() == [3, 1, 1, 1]


@pytest.mark.filterwarnings("ignore:exog has")
@pytest.mark.slow
def test_with_regressors_and_in_a_backtest():
    rows = long(WIDE)
    rows = rows.assign(price=np.random.default_rng(0).uniform(1, 2, len(rows)))
    close(ssf.FactorModel(rows, absent="zero").fit().endog, WIDE)
    found, expected = ssf.backtest(long(WIDE), model={"absent": "zero"}), ssf.backtest(WIDE)
    close(found.scores(), expected.scores())


@pytest.mark.parametrize(
    ("data", "absent", "message"), [(WIDE, "zero", "long frame.*fillna"), (long(WIDE), 0, "absent=0.*'zero'")]
)
def test_misuse_is_refused(data, absent, message):
    with pytest.raises(ValueError, match=message):
        ssf.FactorModel(data, absent=absent)
