"""Series that join a fitted model, leave it, or fall silent."""

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf

pytestmark = pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
T = 110
WEEKS = pd.date_range("2022-01-03", periods=T + 50, freq="W-MON", name="ds")
SEASON = 1 + 0.5 * np.sin(2 * np.pi * np.arange(len(WEEKS)) / 52.18)
KEYS = [(store, dept) for store in (1, 2, 3) for dept in ("food", "toys")]


def item(store, dept, size, seed, price=2.0, aisle=None):
    """Promotions double the sales of food, and toys have a season. Both follow the price."""
    rng = np.random.default_rng(seed)
    promo = rng.random(len(WEEKS)) < 0.15
    cut = rng.choice([0.8, 0.9, 1, 1.1], len(WEEKS))
    mean = size * (1 + promo if dept == "food" else SEASON) / cut
    columns = {"promo": promo, "price": price * cut, "aisle": aisle or dept.upper(), "mean": mean}
    return pd.DataFrame({"store": store, "dept": dept, "ds": WEEKS, "y": rng.poisson(mean)} | columns)


SHOP = pd.concat(item(*key, 60 + 10 * i, i, 2.0 + i) for i, key in enumerate(KEYS))


def rows(table, start, stop):
    return table[table.ds.isin(WEEKS[start:stop])].drop(columns="mean")


def with_new(*items):
    return pd.concat([SHOP, *(table[table.ds >= WEEKS[T]] for table in items)])


def ahead(res, table, start, steps=6):
    return res.get_forecast(steps, rows(table, start, start + steps).drop(columns="y"))


def panel(seed=0, series=5):
    noise = np.random.default_rng(seed).gamma(100, 0.01, (len(WEEKS), series))
    return pd.DataFrame(40.0 * noise, WEEKS).add_prefix("s")


@pytest.fixture(scope="module")
def shop():
    return ssf.FactorModel(rows(SHOP, 0, T), series_column=["store", "dept"]).fit()


@pytest.fixture(scope="module")
def flat():
    return ssf.FactorModel(panel()[:T]).fit()


def test_new_items_take_the_effects_and_seasons_of_their_kind_at_their_own_size_and_price(shop):
    new = {(4, "food"): item(4, "food", 9000, 10, 300), (4, "toys"): item(4, "toys", 700, 11, 0.05)}
    table = with_new(*new.values())
    with pytest.warns(ssf.DataWarning, match="2 new series joined") as heard:
        res = shop.append(rows(table, T, T + 8))
    assert len(heard) == 1
    found = ahead(res, table, T + 8, 26).predicted_mean
    for name, truth in new.items():
        assert np.abs(found[name] / truth["mean"][T + 8 : T + 34].to_numpy() - 1).mean() < 0.15
    alone = ahead(shop.append(rows(SHOP, T, T + 8)), SHOP, T + 8, 26).predicted_mean
    np.testing.assert_allclose(found[KEYS], alone, rtol=0.02)
    assert "Joined" in str(res.summary())


def test_every_way_in_agrees_also_through_a_file(shop, tmp_path):
    table = with_new(item(4, "food", 200, 10, aisle="NEW"))
    stepwise = shop
    for t in (T, T + 2):
        stepwise.extend(rows(table, t, t + 2)).save(tmp_path / "model.ssf", history=False)
        stepwise = ssf.load(tmp_path / "model.ssf")
    later = rows(table, T, T + 4)
    expected = ahead(shop.append(later), table, T + 4)
    for res in (stepwise, shop.update(later).update(later), shop.apply(rows(table, 0, T + 4))):
        found = ahead(res, table, T + 4)
        np.testing.assert_allclose(found.predicted_mean, expected.predicted_mean, rtol=0.01)
        np.testing.assert_allclose(found.se_mean, expected.se_mean, rtol=0.03)
    totals = expected.aggregate(by="aisle").predicted_mean
    np.testing.assert_allclose(totals["NEW"], expected.predicted_mean[4, "food"])


def test_intervals_start_wide_and_tighten_and_cover(flat):
    sizes = np.repeat([1e-3, 1, 1e3], 2)
    y = panel().join((panel(1, 6) * sizes).add_prefix("new"))
    widths = []
    for n in (1, 6, 30):
        found = flat.extend(y[T : T + n]).get_forecast(8)
        lower, upper, actual = (
            x.iloc[:, 5:] for x in (found.quantile(0.05), found.quantile(0.95), y[T + n :][:8])
        )
        assert ((lower < actual) & (actual < upper)).mean(axis=None) > 0.8
        widths.append(((upper - lower) / sizes / 40).mean())
    assert (np.diff(widths, axis=0) < 0).all()
    assert widths[-1].between(0.2, 0.5).all()  # the truth is 0.33


@pytest.mark.parametrize("n", [8, 40])
def test_a_launch_that_grows_is_followed(flat, n):
    y = panel().assign(new=panel(1).s0 * (np.arange(len(WEEKS)) - T + 1) / 4)
    found = flat.extend(y[T : T + n]).get_forecast(3).summary_frame("new")
    truth = 10 * (n + np.arange(1, 4))
    np.testing.assert_allclose(found["mean"], truth, rtol=0.25)
    assert (found.mean_ci_upper > truth).all()


@pytest.mark.parametrize(
    "options",
    [{"transform": "logdiff"}, {"transform": "diff"}, {"bounds": (0, 500)}, {"own_lags": 2, "trend": None}],
    ids=str,
)
def test_it_joins_with_other_options(options):
    y = panel().assign(new=5 * panel(1).s0)
    res = ssf.FactorModel(panel()[60:T], **options).fit().extend(y[T : T + 1]).extend(y[T + 1 : T + 5])
    found = res.drop("s1").get_forecast(2).summary_frame("new")
    assert found["mean"].between(150, 260).all()
    assert (found.mean_ci_lower < 190).all() and found.mean_ci_upper.between(210, 500).all()


def test_a_series_with_one_value_in_training_joins_with_its_next():
    y = panel().assign(late=3 * panel(1).s0[T - 1 :])
    res = ssf.FactorModel(y[60:T]).fit().append(y[T : T + 5])
    assert res.forecast(1)["late"].item() == pytest.approx(120, rel=0.15)
    pd.testing.assert_frame_equal(res.endog, y[60 : T + 5], check_freq=False)


@pytest.mark.slow
def test_a_refit_takes_a_new_series_where_it_cannot_join():
    y = panel().assign(new=panel(1).s0[T:])
    res = ssf.FactorModel(panel()[60:T], cross_lags=1).fit()
    with pytest.raises(ValueError, match="'new'.*cross lags.*refit=True"):
        res.append(y[T:])
    with pytest.raises(ValueError, match="cannot be dropped.*cross lags"):
        res.drop("s0")
    pd.testing.assert_frame_equal(
        res.append(y[T:], refit=True).forecast(2), ssf.FactorModel(y[60:], cross_lags=1).fit().forecast(2)
    )


def test_a_misspelt_name_is_pointed_out_and_a_foreign_frame_refused(flat):
    with pytest.warns(ssf.DataWarning) as heard:
        flat.extend(panel()[T : T + 1].rename(columns={"s1": "s1 "}))
    assert "Is 's1 ' a misspelling of 's1'" in str(heard[0].message)
    for method in (flat.append, flat.extend, flat.update, flat.apply):
        with pytest.raises(ValueError, match="unknown columns: 'xs0'"):
            method(panel()[T:].add_prefix("x"))


def test_a_series_joins_only_with_a_value(flat):
    with pytest.warns(ssf.DataWarning, match="no value yet for 'new'"):
        assert "new" not in flat.extend(panel()[T:].assign(new=np.nan)).endog


def test_dropping_leaves_the_others_as_they_were(shop, tmp_path):
    gappy = rows(SHOP, T, T + 3).iloc[1:-1]
    res = shop.extend(gappy)
    res.drop([(1, "food"), (2, "toys")]).save(tmp_path / "model.ssf")
    found = ahead(ssf.load(tmp_path / "model.ssf"), SHOP, T + 3)
    kept = [(1, "toys"), (2, "food"), (3, "food"), (3, "toys")]
    expected = ahead(res, SHOP, T + 3)
    np.testing.assert_allclose(found.predicted_mean, expected.predicted_mean[kept])
    np.testing.assert_allclose(found.se_mean, expected.se_mean[kept], rtol=0.1)
    for names, message in ((1, "series has 1, which the model lacks"), (KEYS, "leave no series")):
        with pytest.raises(ValueError, match=message):
            res.drop(names)


def test_an_item_without_rows_is_needed_in_the_plan_then_ends_and_may_return(shop):
    others = SHOP[(SHOP.store != 1) | (SHOP.dept != "food")]
    res = shop.extend(rows(others, T, T + 2))
    with pytest.raises(ValueError, match=r"lacks the series \(1, 'food'\)"):
        ahead(res, others, T + 2)
    res = res.extend(rows(others, T + 2, T + 30))
    with pytest.warns(ssf.DataWarning, match=r"\(1, 'food'\) had no values for long") as heard:
        found = ahead(res, others, T + 30)
    assert len(heard) == 1
    assert (found.quantile(0.99)[1, "food"] == 0).all()
    assert (found.decompose().regressors[1, "food"] == 0).all()
    assert "Silent          (1, 'food')" in str(res.summary())
    assert res.monitor().silent.tolist() == [True] + [False] * 5
    assert ahead(res.extend(rows(SHOP, T + 30, T + 31)), SHOP, T + 31).predicted_mean[1, "food"].min() > 40


def test_the_monitor_tells_what_became_of_each_series(flat):
    y = panel().assign(new=panel(1).s0[T + 5 :])[T : T + 12]
    y.iloc[4:, 0] *= 2
    y.iloc[2:, 1] = 0
    y.iloc[2:, 2] = np.nan
    res = flat.append(y)
    table = res.monitor(last=8)
    flagged = {flag: list(table.index[table[flag]]) for flag in ("shifted", "dormant", "silent", "new")}
    assert flagged == {"shifted": ["s0"], "dormant": ["s1"], "silent": ["s2"], "new": ["new"]}
    assert table.n.tolist() == [8, 8, 0, 8, 8, 0]
    assert table.bias["s3"] == pytest.approx(-res.resid["s3"][-8:].mean())
    assert table.coverage["s3"] > 0.7
    pd.testing.assert_frame_equal(flat.extend(y[:-1]).extend(y[-1:]).monitor(), table, rtol=1e-3)
    assert res.forecast(1)["s2"].item() > 30  # in a wide frame, a gap is no sign that the series has ended
