import numpy as np
import pytest
from oracle import close, make_panel

import ssfactor as ssf

pytest.importorskip("utilsforecast")
from utilsforecast import losses
from utilsforecast.evaluation import evaluate
from utilsforecast.plotting import plot_series

Y = make_panel(m=0)[0]
LONG = Y.to_timestamp().stack().rename("y").rename_axis(["ds", "unique_id"]).reset_index()


def test_a_forecast_is_scored_and_plotted():
    forecast = ssf.FactorModel(Y[:84]).fit().get_forecast(6)
    table = forecast.to_long(level=[80, 95])
    scores = evaluate(table.merge(LONG), [losses.mae, losses.coverage], level=[80]).set_index(
        ["metric", "unique_id"]
    )
    close(scores.loc["mae", "ssfactor"], (Y[84:] - forecast.predicted_mean).abs().mean())
    inside = (forecast.quantile(0.1) <= Y[84:]) & (forecast.quantile(0.9) >= Y[84:])
    close(scores.loc["coverage_level80", "ssfactor"], inside.mean())
    assert len(plot_series(LONG, table, ids=["s0"], level=[80, 95]).axes[0].collections) == 2


def test_backtests_are_scored_as_we_score_them():
    found = ssf.compare(Y, peers=["naive"], start=84, horizons=[1], alpha=0.2)
    table, ours = found.to_long(), found.scores("series").set_index(["forecaster", "series"])
    assert list(table.columns[:4]) == ["unique_id", "ds", "cutoff", "y"]
    for name in ("ssfactor", "naive"):
        plain = table.drop(columns="cutoff")
        close(losses.rmse(plain, [name])[name], ours.loc[name, "rmse"])
        close(losses.coverage(plain, [name], 80)[name], ours.loc[name, "coverage"])
    assert np.isfinite(evaluate(table, [losses.mae])["naive"]).all()
    close(
        ssf.backtest(Y, start=84, horizons=[1], alpha=0.2).to_long()["ssfactor-hi-80"],
        table["ssfactor-hi-80"],
    )
