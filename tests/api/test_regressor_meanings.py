"""What a regressor's blanks, zeros, gaps, trend and next value mean for effects, forecasts and errors."""

import warnings

import numpy as np
import pandas as pd
import pytest
from oracle import close
from shop import cut, wide

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.OutlierWarning")

DAYS = pd.date_range("2023-01-02", periods=220)
MONTHS = pd.period_range("2005-01", periods=132, freq="M")
SHAPE = len(DAYS), 4


def long_table(**columns):
    keys = {"unique_id": np.tile(list("abcd"), len(DAYS)), "ds": DAYS.repeat(4)}
    return pd.DataFrame(keys | {name: np.broadcast_to(x, SHAPE).ravel() for name, x in columns.items()})


@pytest.mark.parametrize(("values", "share"), [([10, 20, 30], 0.1), ([1], 0.2), ([7.9, 8.5, 8.9], 0.7)])
def test_a_blank_that_means_no_offer_counts_as_zero(values, share, tmp_path):
    rng = np.random.default_rng(0)
    on = rng.random(SHAPE) < share
    table = long_table(y=rng.poisson(100 + 50 * on), offer=np.where(on, rng.choice(values, SHAPE), np.nan))
    with pytest.warns(ssf.DataWarning, match="empty cells of 'offer' count as zero"):
        ssf.FactorModel(cut(table, 0, 190)).fit().save(tmp_path / "model.ssf")
    with warnings.catch_warnings(action="error", category=ssf.DataWarning):
        found = ssf.load(tmp_path / "model.ssf").extend(cut(table, 190, 200)).forecast(20, table)
    assert found.to_numpy() == pytest.approx(100 + 50 * on[200:], rel=0.08)


@pytest.mark.parametrize("kind", ["at random", "before it was measured", "without a sale"])
def test_other_blanks_stay_gaps(kind):
    rng = np.random.default_rng(0)
    x = rng.normal(10, 2, SHAPE)
    blank = rng.random(SHAPE) < 0.4
    if kind == "before it was measured":
        blank = np.arange(len(DAYS))[:, None] < 130
    y = rng.normal(100 - 3 * x, 2) * ~(blank & (kind == "without a sale"))
    with warnings.catch_warnings(action="ignore"):
        res = ssf.FactorModel(long_table(y=y, x=np.where(blank, np.nan, x))).fit()
    assert res.exog.x.min() > 2


@pytest.mark.parametrize("values", [[True], [10.0, 20.0, 30.0]])
@pytest.mark.parametrize("effects", ["auto", "linear"])
def test_a_frequent_promotion_is_measured_from_zero(values, effects):
    rng = np.random.default_rng(0)
    promo = (rng.random(len(DAYS)) < 0.75) * rng.choice(values, len(DAYS))
    added = 50 * promo[:, None] / max(values)
    y = rng.normal(100 + added, 2, SHAPE)
    if effects == "auto":
        res = ssf.FactorModel(long_table(y=y, promo=promo[:, None])).fit()
    else:
        res = ssf.FactorModel(
            pd.DataFrame(y, DAYS), pd.DataFrame({"promo": promo}, DAYS), effects=effects
        ).fit()
    lift = res.get_effects("promo").lift
    assert lift.index[-1] == pytest.approx(float(max(values)))
    assert lift.iloc[-1].to_numpy() == pytest.approx(0.5, abs=0.03)
    assert abs(res.decompose().by_regressor["promo"] - added).max(axis=None) < 4


def test_a_flag_for_open_days_still_reports_the_closed_ones():
    rng = np.random.default_rng(0)
    is_open = rng.random(SHAPE) < 0.9
    res = ssf.FactorModel(long_table(y=rng.poisson(100 * is_open), open=is_open)).fit()
    assert (res.get_effects("open").lift.loc[0] == -1).all()


@pytest.mark.parametrize("flipped", [False, True])
def test_the_last_step_knows_the_event_after_it(flipped):
    rng = np.random.default_rng(0)
    event = rng.random(SHAPE) < 0.1
    event[200:] = False
    event[203] = True
    table = long_table(y=rng.normal(100 + 50 * np.roll(event, -1, axis=0), 2), event=event ^ flipped)
    res = ssf.FactorModel(cut(table, 0, 200)).fit()
    longer = res.get_forecast(6, table)
    close(res.get_forecast(3, table).conf_int(), longer.conf_int()[:3])
    close(res.get_prediction(-1, DAYS[202], exog=table).predicted_mean[1:], longer.predicted_mean[:3])
    # Where the frame ends with the forecast, no event is expected after it.
    unaware = res.forecast(3, cut(table, 200, 203)).iloc[-1]
    assert (longer.predicted_mean.iloc[2] / unaware).to_numpy() == pytest.approx(1.5, abs=0.1)
    news = res.append(cut(table, 200, 201)).news(res, DAYS[202], exog=table, previous_exog=table)
    close(news.impacts.previous, longer.predicted_mean.iloc[2], 1e-6)


@pytest.mark.parametrize("effects", ["auto", "linear"])
def test_intervals_widen_when_a_trending_price_leaves_its_trend(effects):
    rng = np.random.default_rng(1)
    price = pd.DataFrame({"price": 10 + rng.normal(0.04, 0.01, 132).cumsum()}, MONTHS)
    lowered = price - 2 * (np.arange(132)[:, None] >= 120)
    y = pd.DataFrame(rng.normal(2000 - 60 * lowered.to_numpy(), 20, (132, 6)), MONTHS)
    res = ssf.FactorModel(y[:120], price[:120], effects=effects).fit()
    forecast = res.get_forecast(12, lowered)
    assert (abs(forecast.predicted_mean - y[120:]) < 2 * forecast.se_mean).mean(axis=None) > 0.9
    assert res.get_forecast(12, price).se_mean.mean(axis=None) < 26


@pytest.mark.filterwarnings("ignore:endog skips")
@pytest.mark.parametrize("effects", ["linear", "additive"])
def test_a_skipped_period_is_a_gap_in_the_regressors(effects, tmp_path):
    rng = np.random.default_rng(0)
    z = pd.DataFrame({"x": rng.normal(size=132)}, MONTHS)
    z.iloc[119] = 2.5
    y = pd.DataFrame(rng.normal(10 + 3 * z.to_numpy(), 0.5, (132, 4)), MONTHS)
    skipped = MONTHS[120:123]
    res = ssf.FactorModel(y[:120], z[:120], effects=effects).fit()
    res.extend(y[123:125], z[123:125]).save(tmp_path / "model.ssf")
    later = ssf.load(tmp_path / "model.ssf").append(y[125:], z[125:])
    fresh = ssf.FactorModel(y.drop(skipped), z.drop(skipped), effects=effects).fit()
    for gappy in (later, fresh, res.apply(y.drop(skipped), z.drop(skipped))):
        filled = gappy.impute()
        assert filled.filled.loc[skipped].to_numpy() == pytest.approx(10, abs=2)
        assert filled.se.loc[skipped].to_numpy() == pytest.approx(3, rel=0.25)
    # Regressors that come later, or with the rows, are known.
    for known in (later.update(y[-1:], z), res.extend(y[123:], z)):
        assert known.impute().se.loc[skipped].to_numpy() == pytest.approx(0.5, rel=0.3)


@pytest.mark.slow
def test_a_constant_series_and_skipped_rows_do_no_harm_beside_a_trend():
    rng = np.random.default_rng(0)
    z = pd.DataFrame({"index": rng.normal(1, 0.1, 132).cumsum()}, MONTHS)
    y = pd.DataFrame(rng.normal(1, 1, (132, 4)).cumsum(axis=0), MONTHS)
    with warnings.catch_warnings(action="ignore", category=ssf.DataWarning):
        res = ssf.FactorModel(y[:120].assign(flat=5.0), z[:120]).fit()
        paper = ssf.fit_pipeline(y.drop(MONTHS[50]), z.drop(MONTHS[50]))
    se = res.get_forecast(12, z - 10).se_mean
    assert np.isfinite(se).all(axis=None) and (se["flat"] < 1e-6).all()
    assert np.isfinite(paper.coef).all(axis=None)


@pytest.mark.slow
def test_each_of_many_levels_has_its_effect():
    rng = np.random.default_rng(0)
    level = rng.integers(0, 40, SHAPE)
    table = long_table(y=rng.normal(100 + level, 1), campaign=np.char.add("c", level.astype(str)))
    found = ssf.FactorModel(cut(table, 0, 200)).fit().forecast(20, table)
    assert abs(found - wide(cut(table, 200))).mean(axis=None) < 1.2
