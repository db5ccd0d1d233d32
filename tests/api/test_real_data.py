import numpy as np
import pytest
from oracle import close

import ssfactor as ssf


@pytest.fixture(scope="module")
def fred(data_dir):
    return ssf.FactorModel(ssf.read_panel(data_dir / "fred_md_2026-02.csv")).fit()


def test_the_whole_of_fred_md(fred, data_dir):
    forecast, recent = fred.get_forecast(12), fred.endog["2022":]
    assert fred.converged and str(forecast.conf_int().index[0]) == "2026-02"
    assert np.isfinite(forecast.conf_int()).all().all()
    assert 0.7 < (forecast.se_mean.iloc[0] / fred.resid["2022":].std()).median() < 1.3
    assert ((forecast.predicted_mean - recent.mean()).abs() < 4 * fred.endog.std()).all().all()

    levels = ssf.read_panel(data_dir / "fred_md_2026-02.csv", transform=None)
    bounds = forecast.in_levels(levels).conf_int().iloc[0]
    assert bounds["lower UNRATE"] < levels["UNRATE"].iloc[-1] < bounds["upper UNRATE"] < 5


def test_news_between_fred_md_vintages(fred, data_dir):
    previous = fred.apply(ssf.read_panel(data_dir / "fred_md_2026-01.csv"))
    impacts = fred.news(previous).impacts
    close(impacts.drop(columns="updated").sum(axis=1), impacts["updated"])
    close(impacts["previous"], previous.forecast(2).iloc[1])
    close(impacts["updated"], fred.forecast(1).iloc[0])
