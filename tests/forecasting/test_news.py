import numpy as np
import pandas as pd
import pytest
from oracle import Dense, close, make_panel
from statsmodels.tsa.statespace.mlemodel import MLEModel

import ssfactor as ssf


def vintages(y):
    old, new = y[:-3].copy(), y[:-1].copy()
    old.iloc[-2:, :3] = new.iloc[-1, 4:] = new.iloc[-2, 0] = np.nan
    old.iloc[-6, 5] += 1.5
    old.iloc[-1, 4] -= 2.0
    old.iloc[20, 1] -= 1.0
    return old, new


class Cloneable(MLEModel):
    """statsmodels' news needs a model that it can rebuild on other data."""

    def __init__(self, endog, system):
        super().__init__(endog, k_states=system.k_states, k_posdef=system.k_posdef, tolerance=0)
        self.system = system
        for name in ("design", "transition", "selection", "state_cov"):
            self[name] = system[name]
        self["state_intercept"] = system.state_intercept[:, 0]
        self.ssm.initialization = system.initialization

    def clone(self, endog, exog=None, **kwargs):
        return Cloneable(endog, self.system)


@pytest.mark.parametrize(
    "options", [{"own_lags": 0}, {"own_lags": 2}, {"cross_lags": 1, "own_lags": 1}], ids=str
)
def test_news_agrees_with_statsmodels_on_the_dense_model(options):
    old, new = vintages(make_panel(m=0)[0])
    before = ssf.FactorModel(old, k_factors=2, seasonal=None, **options).fit()
    date = new.index[-1] + 2
    ours = before.apply(new).news(before, date)

    oracle = Dense(before, old)
    previous, updated = (Cloneable(v[oracle.burn :], oracle.model.ssm).smooth([]) for v in (old, new))
    theirs = updated.news(previous, impact_date=date, comparison_type="previous")
    close(ours.impacts["previous"], theirs.prev_impacted_forecasts.iloc[0])
    close(ours.impacts["updated"], theirs.post_impacted_forecasts.iloc[0])
    close(ours.impacts["revisions"], theirs.revision_impacts.iloc[0])
    close(ours.impacts["news"], theirs.update_impacts.iloc[0])
    close(ours.releases["news"], theirs.news.loc[ours.releases.index])
    close(ours.weights, theirs.weights.loc[ours.releases.index])


def test_the_tables_equal_those_of_statsmodels():
    (old, new), start = vintages(make_panel(m=0)[0]), True
    before = ssf.FactorModel(old, k_factors=2, own_lags=1, seasonal=None, volatility=None).fit()
    dates, oracle = slice(new.index[-2], new.index[-1] + 2), Dense(before, old)
    ours = before.apply(new).news(before, dates, ["s0", "s5"], revisions_details_start=start)
    previous, updated = (Cloneable(v[oracle.burn :], oracle.model.ssm).smooth([]) for v in (old, new))
    options = {
        "impacted_variable": ["s0", "s5"],
        "comparison_type": "previous",
        "revisions_details_start": start,
    }
    theirs = updated.news(previous, start=dates.start, end=dates.stop, **options)
    for name in ("data_updates", "data_revisions", "details_by_impact"):
        pd.testing.assert_frame_equal(getattr(ours, name), getattr(theirs, name), check_index_type=False)
    pd.testing.assert_frame_equal(
        ours.details_by_update.reset_index(), theirs.details_by_update.reset_index()
    )
    for name in ("revision_details_by_impact", "revision_details_by_update"):
        found, wanted = (getattr(x, name).reset_index().query("abs(impact) > 1e-7") for x in (ours, theirs))
        assert list(found.columns) == list(wanted.columns) and len(found) > 4
        pd.testing.assert_frame_equal(found.reset_index(drop=True), wanted.reset_index(drop=True), atol=1e-9)

    grouped = before.apply(new).news(before, dates, ["s0", "s5"], revisions_details_start=-3)
    parts, each = (x.revision_details_by_impact["impact"] for x in (grouped, theirs))
    older = each[each.index.get_level_values(2) < old.index[-3]].groupby(level=[0, 1]).sum()
    close(parts.xs("all prior revisions", level=3), older)


@pytest.mark.filterwarnings("ignore::ssfactor.OutlierWarning")
@pytest.mark.parametrize("transform", [None, "logdiff"])
def test_each_revision_gets_what_it_does_by_itself(transform):
    """Among them a withdrawn value, a corrected typo and a rebased index."""
    y = make_panel(T=140, m=0)[0]
    y = y if transform is None else 100 * np.exp(y.cumsum() / 300)
    first, old, new = ssf.FactorModel(y[:120], transform=transform, own_lags=1).fit(), y.copy(), y.copy()
    new.iloc[-2, 1] *= 1.01
    new.iloc[-1, 2] = np.nan
    old.iloc[-1, 3] *= 1 if transform else 100
    new["s4"] *= 1.3 if transform else 1
    before = first.apply(old)
    news = first.apply(new).news(before, impacted_variable="s0", revisions_details_start=True)
    parts = news.by_group(revisions=True).iloc[0]
    close(parts.sum(), news.impacts["revisions"].item())
    alone = first.apply(old.assign(s1=new["s1"])).forecast()["s0"].item() - before.forecast()["s0"].item()
    assert abs(parts["s1"] / alone - 1) < 0.1
    assert abs(parts.get("s4", 0)) < 0.2 * abs(alone)
    assert news.data_revisions["revised"].isna().sum() == 1


@pytest.mark.filterwarnings("ignore:refit=True keeps")
@pytest.mark.parametrize("kind", ["refit", "another model"])
def test_a_refit_has_a_part_of_its_own(kind):
    old, new = vintages(make_panel(m=0)[0])
    before = ssf.FactorModel(old).fit()
    after = (
        before.apply(new, refit=True) if kind == "refit" else ssf.FactorModel(new.drop(columns="s6")).fit()
    )
    date = new.index[-1] + 1
    impacts = after.news(before, date, "s1").impacts.iloc[0]
    again = after.apply(old[after.endog.columns])
    close(
        impacts[["previous", "updated"]],
        [x.get_nowcast(date).predicted_mean["s1"].item() for x in (before, after)],
    )
    close(impacts["previous"] + impacts["estimates"], again.get_nowcast(date).predicted_mean["s1"].item())
    close(impacts[2:], after.news(again, date, "s1").impacts.iloc[0, 1:])
    assert impacts["estimates"] != 0


def test_groups_the_summary_and_the_history():
    old, new = vintages(make_panel(m=0)[0])
    before, groups = ssf.FactorModel(old).fit(), {"s0": "a", "s1": "a", "s2": "b"}
    results = {"May": before, "June": before.apply(new[:-1]), "July": before.apply(new, refit=True)}
    news = results["June"].news(before, new.index[-1], "s5")
    table = news.by_group(groups)
    assert list(table.columns) == ["a", "b", "other", "revisions", "regressors"]
    close(table["a"], news.contributions.iloc[:, 0].groupby(level=1).sum()[["s0", "s1"]].sum())
    assert "Revisions: the largest 2 of" in str(news.summary(2))

    history = ssf.news_history(results, new.index[-1], "s5", groups)
    close(history.changes.sum(axis=1)[1:], history.nowcasts["mean"].diff()[1:])
    assert (history.changes["estimates"] != 0).tolist() == [False, False, True]
    ax = history.plot(most=3)
    close(sum(bar.get_height() for bar in ax.patches), history.changes.sum().sum())
    close(ax.lines[-1].get_ydata(), history.nowcasts["mean"])


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("streamed", [True, False])
def test_the_parts_sum_to_the_change_with_regressors(known, streamed):
    y, z = make_panel(T=140, gaps=0.05)
    old, new = vintages(y)
    old_z = z[:-3].copy()
    old_z.iloc[-1] += 0.5
    before = ssf.FactorModel(old[:100], old_z[:100], own_lags=2, exog_lags=1).fit()
    if streamed:
        before = before.extend(old[100:-1], old_z).extend(old[-1:], old_z)
        after = before.update(new[-12:], z)
    else:
        before, after = before.append(old[100:], old_z), before.apply(new, z)
    future = z if known else None
    news = after.news(before, [new.index[-1], y.index[-1]], exog=future, previous_exog=future)
    impacts = news.impacts
    close(impacts["previous"], before.forecast(3, future)[1:].to_numpy().ravel())
    close(
        impacts["updated"],
        pd.concat([after.impute().filled[-1:], after.forecast(1, future)]).to_numpy().ravel(),
    )
    close(impacts.drop(columns="updated").sum(axis=1), impacts["updated"])
    close(news.contributions.sum(), impacts["news"])
    assert (impacts[["revisions", "regressors", "news"]].abs().max() > 1e-3).all()


def test_no_change_is_no_news():
    res = ssf.FactorModel(*make_panel()).fit()
    news = res.news(res, impacted_variable="s1")
    assert len(news.releases) == 0
    close(news.impacts[["revisions", "regressors", "news"]], 0)


def test_vintages_must_be_alike_and_in_order():
    old, new = vintages(make_panel(m=0)[0])
    before = ssf.FactorModel(old).fit()
    with pytest.raises(ValueError, match="other series, regressors or dates"):
        ssf.FactorModel(new.add_prefix("x")).fit().news(before)
    with pytest.raises(ValueError, match="Swap them"):
        before.news(before.apply(new))
