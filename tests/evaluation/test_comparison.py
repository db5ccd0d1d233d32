import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import ssfactor as ssf
from ssfactor.evaluation import backtest, compare

BRIEF = {name: (name, {"maxiter": 2}) for name in ("DynamicFactor", "DynamicFactorMQ")}
BRIEF_ETS = {"ETS": ("ETS", {"period": 2})}


def about(comparison):
    return comparison.forecasters.set_index("forecaster")


def history_mean(y, steps):
    return y.mean(), y.std()


@pytest.mark.parametrize("future_exog", ["forecast", "known"])
def test_no_forecaster_sees_the_future(panel, quick, future_exog):
    y, z = panel[0].iloc[:, :2], panel[1]
    other_y, other_z = y.copy(), z.copy()
    other_y[84:] += 50
    other_z[84 + 2 * (future_exog == "known") :] -= 50
    options = {"start": 82, "horizons": [1, 2], "refit": 4, "future_exog": future_exog}
    first, second = (
        compare(*data, quick, extra=BRIEF | BRIEF_ETS | {"own": history_mean}, **options).to_frame()
        for data in ((y, z), (other_y, other_z))
    )
    assert first.forecaster.nunique() == second.forecaster.nunique() == 10
    before = first.origin <= y.index[83]
    assert_frame_equal(first[before][["mean", "se"]], second[before][["mean", "se"]], check_exact=True)
    assert (first["mean"] != second["mean"])[~before].groupby(first.forecaster).any().all()


def test_gaps_constant_series_and_no_factors(panel):
    y = panel[0].mask(np.random.default_rng(0).random((90, 4)) < 0.15).assign(flat=2.0, empty=np.nan)
    with pytest.warns(ssf.DataWarning):
        comparison = compare(y, None, {"k_factors": 0}, extra=BRIEF | BRIEF_ETS, start=84)
    assert set(about(comparison).status) == {"ok"}
    assert list(about(comparison).k_factors[:3]) == [0, 1, 1]
    scores = comparison.scores()
    assert np.isfinite(scores.drop(columns="forecaster")).all(axis=None)
    assert set(scores.n) == {y.iloc[84:, :4].count().sum()}
    assert set(comparison.scores("series").query("series == 'flat'").rmse) == {0}


def test_peers_match_our_size_and_find_the_same_factor_in_any_units():
    rng = np.random.default_rng(0)
    factor = np.convolve(rng.standard_normal(120), 0.8 ** np.arange(20))[:120]
    y = (np.outer(factor, [1, -1, 1, 0]) + 0.5 * rng.standard_normal((120, 4))) * [1, 10, 100, 1000]
    two = ("DynamicFactorMQ", {"factors": 2, "maxiter": 2})
    model = {"k_factors": 1, "own_lags": 0, "trend": None}
    table = about(compare(y, None, model, peers=[], extra=BRIEF | {"two": two}, start=-1))
    assert list(table.k_factors) == [1, 1, 1, 2]
    assert (
        list(about(compare(y, None, {"k_factors": 2}, peers=[], extra=BRIEF, start=-1)).k_factors) == [2] * 3
    )
    assert table.distance[list(BRIEF)].max() < 0.15
    assert table.distance["two"] >= np.sqrt(0.5)


def test_a_peer_alone_takes_the_default_models_size(panel):
    with pytest.warns(Warning, match="maximum number of iterations"):
        alone = backtest(*panel, BRIEF["DynamicFactorMQ"], start=87)
    beside = compare(*panel, peers=[], extra=BRIEF, start=87)["DynamicFactorMQ"]
    assert_frame_equal(beside.scores(), alone.scores())


def test_failures_are_reported_and_the_rest_goes_on(panel, quick, monkeypatch):
    def broken(y, z):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setenv("SSFACTOR_MAX_GB", "0.002")
    extra = {
        "broken": broken,
        "choosy": lambda y, steps: ([0, 0, 0, np.nan], 1),
        "point": lambda y, steps: (0, None),
        "DynamicFactorMQ": ("DynamicFactorMQ", {"factor_orders": 12}),
    }
    comparison = compare(*panel, quick, extra=extra, max_minutes=1e-6)
    table = about(comparison)
    assert table.status[table.status != "ok"].to_dict() == {
        "DynamicFactor": "too slow",
        "DynamicFactorMQ": "too large",
        "ETS": "too slow",
        "broken": "failed",
        "choosy": "failed",
    }
    assert "LinAlgError: singular" in repr(comparison)
    point = comparison["point"].scores().iloc[0]
    assert point.rmse > 0
    assert np.isnan(point.crps)
    with pytest.raises(KeyError, match="max_minutes"):
        comparison["DynamicFactor"]


def test_tests_gain_nothing_from_copies_of_a_series():
    y = np.random.default_rng(0).standard_normal((200, 1))
    one, many = (
        compare(data, None, lambda y, steps: (0, 1), peers=["naive"]).tests() for data in (y, np.tile(y, 30))
    )
    assert_frame_equal(one, many)
    assert one.difference[0] > 0
    assert one.pvalue[0] < 0.05
    assert one.wins[0] == 1


def test_a_finished_backtest_can_join_only_on_the_same_origins(panel):
    y, _ = panel
    done = backtest(y, None, "AR", alpha=0.5)
    comparison = compare(y, None, history_mean, peers=["AR"], extra={"done": done})
    assert_frame_equal(comparison["done"].scores(), comparison["AR"].scores())
    with pytest.raises(ValueError, match="another 'start', 'endog'"):
        compare(y + 1, extra={"done": done}, start=60)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"peers": ["VAR"]}, "peers='VAR' is not a peer"),
        ({"peers": {"AR": {}}}, "put forecasters with options in extra"),
        ({"peers": ["seasonal naive"]}, "needs a period"),
        ({"extra": {"ssfactor": "AR"}}, "names other than 'ssfactor'"),
        ({"extra": {"mine": 1}}, r"extra\['mine'\]=1 is not a forecaster"),
        ({"model": "AR"}, "model='AR' names a peer"),
        ({"max_minutes": 0}, "max_minutes=0 is not valid"),
    ],
)
def test_bad_input_is_named(panel, options, message):
    with pytest.raises(ValueError, match=message):
        compare(panel[0].to_numpy(), **options)


def test_plots_and_html_show_the_scores_with_names_as_text(panel):
    name = "<b>$x^$"
    comparison = compare(panel[0], None, history_mean, peers=[], extra={name: "naive"}, horizons=[1, 2])
    assert "&lt;b&gt;" in comparison._repr_html_()
    assert "<b>" not in comparison._repr_html_()

    figure = Figure()
    dots, curves, horizons = figure.subplots(3)
    assert comparison.plot(horizon=2, ax=dots) is dots
    theirs, ours = (comparison[key].scores("series").crps[4:] for key in (name, "ssfactor"))
    assert_allclose(dots.collections[0].get_offsets()[:, 0], theirs / ours)
    comparison.plot_calibration(2, ax=curves)
    comparison["ssfactor"].plot_calibration(horizons)
    excess = 100 * comparison["ssfactor"].scores().coverage[1] - 90
    for line in (curves.lines[1], horizons.lines[2]):
        assert np.interp(90, *line.get_data()) == pytest.approx(excess)
    figure.draw_without_rendering()
    with pytest.raises(ValueError, match=r"horizon=5 was not forecast: use one of \[1, 2\]"):
        comparison.plot(horizon=5)


@pytest.mark.parametrize("future_exog", ["forecast", "known"])
def test_peers_with_regressors_get_the_seasons_that_we_kept(panel, quick, future_exog):
    y, z = panel
    wave = np.cos(2 * np.pi * np.arange(90) / 12)[:, None]
    options = {"peers": ["AR", "regression", "mean"], "extra": BRIEF, "future_exog": future_exog}
    options |= {"start": 76, "window": 70, "horizons": [1, 5]}

    def errors(size, seasonal):
        found = compare(y + size * wave, z, quick | {"seasonal": seasonal}, **options).to_frame()
        return found.groupby("forecaster").squared_error.mean()

    plain, given, withheld = errors(0, None), errors(30, "auto"), errors(30, None)
    assert (given / plain)[["AR", "regression", *BRIEF]].max() < 1.5
    assert withheld["regression"] > 5 * given["regression"] and withheld["mean"] == given["mean"]


def test_peers_get_the_seasons_of_a_model_with_own_memory(panel, quick):
    y = panel[0] + 30 * np.cos(2 * np.pi * np.arange(90) / 12)[:, None]
    found = compare(y, None, quick | {"trend": "level"}, peers=["regression", "mean"], start=84)
    rmse = found.scores().set_index("forecaster").rmse
    assert rmse["regression"] < 0.4 * rmse["mean"]
