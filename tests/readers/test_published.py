"""Files as their publishers serve them, against pandas told exactly what is in them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ssfactor.readers import read_panel

pytestmark = pytest.mark.filterwarnings("error")
FRENCH = {"na_values": [-99.99]}


@pytest.mark.parametrize(
    ("name", "first", "options"),
    [
        ("fred_md_2020-04.csv", "1959-01", {"skiprows": [1]}),
        ("fred_qd_2026-02.csv", "1959Q1", {"skiprows": [1, 2]}),
        ("100_Portfolios_10x10_trimmed.CSV", "1926-07", FRENCH),
        ("49_Industry_Portfolios.CSV", "1926-07", {"skiprows": 11, "nrows": 1128, **FRENCH}),
        ("F-F_Research_Data_Factors.csv", "1926-07", {"skiprows": 3, "nrows": 1153}),
        ("PredictorData2018_monthly.csv", "1871-01", {"thousands": ","}),
        ("us_state_unemployment_rate.csv", "1976-01", {}),
        ("taiwan_airbox_pm25.csv", "2017-03-01 00:00:00", {}),
        ("BM14_M.csv", "1980-01", {}),
        ("BM14_Q.csv", "1980Q1", {}),
    ],
)
def test_levels(data_dir, name, first, options):
    frame = read_panel(data_dir / name, transform=None)
    expected = pd.read_csv(data_dir / name, index_col=0, **options)
    assert_allclose(frame, expected, rtol=1e-12)
    assert list(frame) == [column.strip() for column in expected]
    assert str(frame.index[0]) == first


def test_fred_md_codes(data_dir):
    path = data_dir / "fred_md_2026-02.csv"
    frame, levels = read_panel(path), pd.read_csv(path, index_col=0, skiprows=[1])
    assert_allclose(frame["CPIAUCSL"], np.log(levels["CPIAUCSL"]).diff().diff()[2:], atol=1e-12)
    assert_allclose(frame["NONBORRES"], (levels / levels.shift())["NONBORRES"].diff()[2:], atol=1e-12)


def test_goyal_quarters(data_dir):
    pytest.importorskip("openpyxl")
    frame = read_panel(data_dir / "PredictorData2018.xlsx", sheet="Quarterly")
    assert frame.index.equals(pd.period_range("1871Q1", "2018Q4", freq="Q"))
    assert frame["Index"].iloc[-1] == 2506.85


def test_a_list_of_series_is_not_a_panel(data_dir):
    with pytest.raises(ValueError, match="no column holds dates"):
        read_panel(data_dir / "BM14_Models.csv")
