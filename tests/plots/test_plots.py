import numpy as np
import pytest
from matplotlib.figure import Figure
from oracle import close, make_panel

import ssfactor as ssf


@pytest.fixture(scope="module", params=[5, 100])
def res(request):
    y, z = make_panel(p=request.param, gaps=0.02)
    return ssf.FactorModel(y.rename(columns={"s1": r"$\nonsense$"}), z, k_factors=2, own_lags=0).fit()


@pytest.fixture
def figure():
    figure = Figure()
    yield figure
    figure.draw_without_rendering()  # a label read as mathematics fails only now


def test_fan_chart_shows_the_intervals(res, figure):
    ax, forecast = figure.subplots(), res.get_forecast(6)
    assert forecast.plot(1, history=10, ax=ax) is ax
    close(ax.lines[0].get_ydata(), res.endog.iloc[-10:, 1])
    close(ax.lines[1].get_ydata()[-6:], forecast.predicted_mean.iloc[:, 1])
    outer = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert np.isclose(outer[:, None], forecast.quantile(0.975).iloc[:, 1].to_numpy()).any(axis=0).all()


def test_factor_band(res, figure):
    ax = res.factors.plot("factor2", smoothed=False, ax=figure.subplots())
    close(ax.lines[1].get_ydata(), res.factors.filtered["factor2"])
    with pytest.raises(ValueError, match="factor=2 is not a factor"):
        res.factors.plot(2)


def test_heat_maps_are_standardised_and_legible(res, figure):
    left, right = figure.subplots(1, 2)
    close(res.plot_loadings(ax=left).images[0].get_array(), res.loadings.div(res.endog.std(ddof=0), axis=0))
    assert res.plot_coef(ax=right).images[0].get_array().shape == res.coef.shape
    assert 5 <= len(left.get_yticks()) <= 30


def test_panels_of_three(res, figure):
    axes = figure.subplots(3, 3)
    assert res.plot_diagnostics(ax=axes[0])[2].get_title() == "Autocorrelation"
    close(res.plot_diagnostics(1, ax=axes[1])[0].lines[0].get_ydata(), res.surprise().cells.iloc[:, 1])
    close(res.pipeline.plot_evidence(ax=axes[2])[0].lines[0].get_ydata(), res.pipeline.factor_eigenvalues)
    with pytest.raises(ValueError, match="3 axes are needed"):
        res.plot_diagnostics(ax=axes[0, 0])


def test_news_bars_add_up(res, figure):
    news = res.news(res.apply(res.endog[:-1], res.exog), impacted_variable="s0")
    *parts, total = (bar.get_width() for bar in news.plot(most=3, ax=figure.subplots()).patches)
    close([sum(parts), total], (news.impacts["updated"] - news.impacts["previous"]).iloc[0])


def test_notebook_display_escapes_names():
    res = ssf.FactorModel(make_panel(m=0)[0].add_prefix("<b>"), k_factors=1).fit()
    for shown in (res, res.get_forecast(1), res.news(res)):
        assert "&lt;b&gt;" in shown._repr_html_() and "<b>" not in shown._repr_html_()


def test_decomposition_shows_the_parts_that_a_series_has(res, figure):
    parts = res.decompose()
    axes = parts.plot(1, ax=figure.subplots(4))
    close(axes[0].lines[0].get_ydata(), res.endog.iloc[:, 1])
    for ax, table in zip(axes[1:], (parts.regressors, parts.factors, parts.resid)):
        assert any(np.array_equal(line.get_ydata(), table.iloc[:, 1]) for line in ax.lines)
    with pytest.raises(ValueError, match="4"):
        parts.plot(ax=axes[:2])
