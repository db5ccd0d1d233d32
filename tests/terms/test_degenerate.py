"""Whatever the series, a fit ends in finite forecasts or in our own refusal: never in NumPy's or SciPy's."""

import warnings

import numpy as np
import pandas as pd
import pytest

import ssfactor as ssf

KINDS = {
    "sparse": lambda t, rng: (rng.random(len(t)) < 0.04) * (1.0 + rng.poisson(8, len(t))),
    "one spike": lambda t, rng: 4.0 * (t == rng.integers(len(t))),
    "first row": lambda t, rng: 4.0 * (t == 0),
    "last row": lambda t, rng: 4.0 * (t == t[-1]),
    "step": lambda t, rng: 1.0 * (t > rng.integers(len(t) - 1)),
    "duplicate": lambda t, rng: np.random.default_rng(0).normal(size=len(t)).cumsum(),
    "trend": lambda t, rng: rng.normal() * t,
    "growth": lambda t, rng: 1.1**t,
    "season": lambda t, rng: np.sin(2 * np.pi * t / 12),
    "alternating": lambda t, rng: (-1.0) ** t,
    "nearly all missing": lambda t, rng: np.where(rng.permutation(t) < 3, rng.normal(size=len(t)), np.nan),
    "huge": lambda t, rng: rng.normal(size=len(t)) * 10.0 ** rng.choice([8, 25, 200]),
    "tiny": lambda t, rng: rng.normal(size=len(t)) / 10.0 ** rng.choice([8, 25, 200]),
}
METHODS = ("em", "mle", "two-step")
OPTIONS = (
    {},
    {},
    {"k_factors": 1},
    {"own_lags": 0, "trend": None, "seasonal": None, "volatility": None},
    {"own_lags": 3, "trend": None, "volatility": True},
    {"standardize": False},
    {"cross_lags": 1},
)
MEMORIES = (
    {"trend": "damped"},
    {"trend": "level", "own_lags": 2},
    {"trend": "damped", "seasonal": 12, "k_factors": 1},
    {"trend": "damped", "volatility": None, "standardize": False},
)


def check(y, method, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ssf.exceptions.DataWarning)
        warnings.simplefilter("ignore", ssf.exceptions.ConvergenceWarning)
        try:
            model = ssf.FactorModel(y, **options)
        except ValueError as error:
            assert str(error).startswith("standardize=False cannot") or y.notna().any(axis=1).sum() < 7
            return None
        results = model.fit(method, maxiter=8)
        forecast = results.get_forecast(6)
        assert np.isfinite(results.llf) and "nan" not in str(results.summary())
        for table in (
            *(forecast.predicted_mean, forecast.conf_int(), forecast.simulate(2, rng=0)),
            *(forecast.aggregate(over="sum").conf_int(), results.impute().se, results.decompose().trend),
        ):
            assert np.isfinite(table.to_numpy()).all()
        return results


def draw(kind, seed):
    """Some series of that kind, at times beside other kinds and ordinary series."""
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    t = np.arange(rng.choice([30, 80, 200]))
    kinds = [kind] * rng.choice([1, 2, 6]) + list(rng.choice(list(KINDS), rng.choice([0, 2])))
    common = 0.3 * rng.normal(size=len(t)).cumsum()
    ordinary = [common + rng.normal(size=len(t)) for _ in range(rng.choice([0, 4]))]
    values = np.column_stack([KINDS[name](t, rng) for name in kinds] + ordinary)
    index = pd.date_range("2000", periods=len(t), freq=rng.choice(["D", "MS"]))
    return pd.DataFrame(values, index), METHODS[seed % 3], OPTIONS[rng.integers(len(OPTIONS))]


@pytest.mark.parametrize("draws", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_degenerate_series(kind, draws):
    check(*draw(kind, (list(KINDS).index(kind) + draws) % 3))


@pytest.mark.parametrize("kind", KINDS)
def test_degenerate_series_with_memory(kind):
    turn = list(KINDS).index(kind)
    check(draw(kind, 3)[0], METHODS[turn % 3], MEMORIES[turn % 4])


@pytest.mark.parametrize(("rows", "trend"), [(6, "damped"), (8, "auto"), (30, "level")])
@pytest.mark.parametrize("kind", ["late starter", "early stopper", "one value", "every third", "lines"])
def test_memory_from_next_to_nothing(kind, rows, trend):
    t, walks = np.arange(rows), 20 + np.random.default_rng(rows).normal(size=(rows, 3)).cumsum(axis=0)
    last = {
        "late starter": np.where(t >= rows - 2, t, np.nan),
        "early stopper": np.where(t < 2, t, np.nan),
        "one value": np.where(t % 4 == 1, 3.0, np.nan),
        "every third": np.where(t % 3 == 0, walks[:, 0], np.nan),
    }
    values = np.outer(t, [1.0, -2, 3]) if kind == "lines" else np.c_[walks, last[kind]]
    check(pd.DataFrame(values, pd.date_range("2000", periods=rows, freq="QS")), "em", {"trend": trend})


@pytest.mark.parametrize("rows", [12, 100])
@pytest.mark.filterwarnings("ignore::ssfactor.DataWarning")
def test_exact_lines_go_on(rows):
    y = np.outer(np.arange(rows + 6), [1.5, -2.25]) + 0.1
    forecast = ssf.FactorModel(y[:rows]).fit().forecast(6)
    np.testing.assert_allclose(forecast - y[rows - 1], y[rows:] - y[rows - 1], rtol=0.05)


def test_a_single_value_beside_series_with_memory_is_its_own_forecast():
    y = np.c_[np.random.default_rng(0).normal(size=(40, 3)).cumsum(axis=0), np.r_[[np.nan] * 39, 3]]
    with pytest.warns(ssf.DataWarning):
        forecast = ssf.FactorModel(y, trend="damped").fit().get_forecast(4)
    assert (forecast.predicted_mean[:, 3] == 3).all() and np.isnan(forecast.se_mean[:, 3]).all()
    assert np.isfinite(forecast.quantile(0.9)[:, :3]).all()
    assert np.isfinite(forecast.aggregate([1, 1, 1, 0]).conf_int()).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_series_that_is_zero_after_the_first_lags(method):
    values = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=0)
    y = pd.DataFrame(values, pd.bdate_range("2019-01-02", periods=200)).assign(splits=0.0)
    y.iloc[2, -1] = 4
    assert check(y, method, {}).forecast(3)["splits"].between(0, 2 * y["splits"].mean()).all()


def test_units_too_far_apart_to_share_a_scale():
    y = np.random.default_rng(0).normal(size=(50, 3)) * [1, 1, 1e100]
    with pytest.raises(ValueError, match=r"standardize=False cannot weigh 'y3'.*standardize=True"):
        ssf.FactorModel(y, standardize=False)


def test_factors_of_very_different_sizes():
    check(draw("growth", 1)[0], "mle", {"standardize": False})


@pytest.mark.parametrize("row", [0, 15, 29])
def test_a_series_that_is_constant_but_for_a_wild_value(row):
    t = np.arange(30)
    y = pd.DataFrame({"early": t > 6, "late": t > 17, "spike": 4 * (t == row)}, dtype=float)
    check(y, "em", {"standardize": False})
