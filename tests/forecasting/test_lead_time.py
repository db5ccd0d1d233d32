import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf


@pytest.fixture(scope="module")
def forecast():
    rng = np.random.default_rng(0)
    y = 50 + rng.standard_normal((80, 3)).cumsum(axis=0) + rng.standard_normal((80, 1))
    frame = pd.DataFrame(y, pd.date_range("2015", periods=80, freq="MS"), ["a", "b", "c"])
    return ssf.FactorModel(frame).fit().get_forecast(6)


def test_each_series_is_summed_over_its_own_steps(forecast):
    lead_time = {"c": 4, "a": 1, "b": 3}
    found = forecast.aggregate(lead_time=lead_time).quantile(0.95)
    running = forecast.aggregate(over="cumsum").quantile(0.95)
    assert found.index.equals(running.index[[3]])
    for name, steps in lead_time.items():
        assert found[name].item() == pytest.approx(running[name].iloc[steps - 1])


def test_a_total_over_lead_times_has_the_variance_of_its_cells(forecast):
    cells = (np.arange(6)[:, None] < [2, 6, 3]).ravel()
    total = forecast.aggregate([1, 1, 1], lead_time=[2, 6, 3])
    assert total.var_pred_mean.iloc[0, 0] == pytest.approx(cells @ forecast.cov().to_numpy() @ cells)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lead_time": 7}, "lead_time is 7 for 'a'.*1 to 6"),
        ({"lead_time": [1, 2.5, 3]}, "lead_time is 2.5 for 'b'"),
        ({"lead_time": "2"}, "lead_time is '2' for 'a'"),
        ({"lead_time": {"a": 1}}, "lead_time lacks 'b', 'c'"),
        ({"lead_time": [1, 2]}, "lead_time has 2 values"),
        ({"lead_time": 2, "over": "sum"}, "Pass one of them"),
    ],
)
def test_bad_lead_times_are_named(forecast, arguments, message):
    with pytest.raises(ValueError, match=message):
        forecast.aggregate(**arguments)
