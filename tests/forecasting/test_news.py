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


def test_vintages_must_share_their_estimates_and_be_in_order():
    old, new = vintages(make_panel(m=0)[0])
    before = ssf.FactorModel(old).fit()
    with pytest.raises(ValueError, match="other estimates"):
        ssf.FactorModel(new).fit().news(before)
    with pytest.raises(ValueError, match="Swap them"):
        before.news(before.apply(new))
