import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from paper import literal

from ssfactor import FactorModel, fit_pipeline, subspace_distance, white_noise_test
from ssfactor.exceptions import DataWarning
from ssfactor.paper.designs import simulate_example

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def panel():
    return simulate_example(1, rng=0)


@pytest.fixture
def frames(panel):
    dates = pd.period_range("1980-01", periods=500, freq="M")
    return pd.DataFrame(panel.y, dates).add_prefix("s"), pd.DataFrame(panel.z, dates, list("abcde"))


def test_the_whole_pipeline_equals_the_papers_formulas(panel):
    est = fit_pipeline(panel.y, panel.z)
    design = np.column_stack([np.ones(500), panel.z])
    b = np.linalg.solve(design.T @ design, design.T @ panel.y)
    paper = literal.projected_pca(panel.y - design @ b, 3)
    assert (est.k_factors, est.k_spikes) == (3, 3)
    assert_allclose(np.column_stack([est.intercept, est.coef]), b.T, atol=1e-10)
    assert_allclose(est.resid, panel.y - design @ b, atol=1e-10)
    assert_allclose(est.factors @ est.loadings.T, paper["x"] @ paper["A1"].T, atol=1e-8)
    assert subspace_distance(est.u2, paper["U2"]) < 1e-8
    assert list(est.tests["dimension"]) == [45, 44, 43, 42]


def test_pandas_in_gives_labelled_copies_out(panel, frames):
    y, z = frames
    est, plain = fit_pipeline(y, z), fit_pipeline(panel.y, panel.z)
    factors = ["factor1", "factor2", "factor3"]
    for name, index, columns in [
        ("coef", y.columns, z.columns),
        ("loadings", y.columns, factors),
        ("u2", y.columns, factors),
        ("spikes", y.columns, ["spike1", "spike2", "spike3"]),
        ("factors", y.index, factors),
        ("resid", y.index, y.columns),
    ]:
        pd.testing.assert_frame_equal(getattr(est, name), pd.DataFrame(getattr(plain, name), index, columns))
    assert est.intercept.index.equals(y.columns)
    plain.coef[:] = 0
    assert plain.coef.all()


def test_summary_tells_each_choice(frames):
    est = fit_pipeline(*frames)
    for text in ("50 series, 500 rows", "least squares on 5", "3 (sequential rank test)", "critical_value"):
        assert text in est.summary()
    assert "k_factors=3, k_spikes=3" in repr(est)


def test_results_can_describe_the_models_own_count(panel):
    est = FactorModel.gao_tsay(panel.y, panel.z).fit().pipeline
    assert list(est.tests["persistence_pvalue"] < 0.005) == [True, True, True, False]
    assert "canonical" in est.summary()


def test_options_reach_their_steps(panel):
    y, z = panel.y, panel.z
    given = fit_pipeline(y, z, k_factors=2, k_spikes=0)
    assert given.tests.empty
    assert_allclose(given.u2, given.loadings, atol=1e-12)
    assert not fit_pipeline(y, z, penalty=1e6, k_factors=0).coef.any()
    assert fit_pipeline(y, z, k_factors="bai-ng").k_factors == 6
    assert fit_pipeline(y, z, k_factors="ratio", max_factors=1).k_factors == 1
    small = fit_pipeline(y, z, k_factors=3, projection="small", lags=3)
    assert subspace_distance(small.u2, literal.projected_pca(small.resid, 3, small=True, k0=3)["U2"]) < 1e-7
    tested = fit_pipeline(y[:, :12], z, test="ljung-box", test_lags=2, alpha=0.01)
    alone = white_noise_test(y[:, :10], method="ljung-box", lags=2, alpha=0.01)
    assert tested.tests["critical_value"].iloc[0] == alone.critical_value


def test_many_regressors_get_the_lasso():
    panel = simulate_example(2, deltas=(0.4, 0.5), rng=0)
    est = fit_pipeline(panel.y, panel.z)
    assert np.mean((est.coef != 0) == (panel.coef != 0)) > 0.97
    assert "Lasso" in est.summary()


def test_white_noise_has_no_factors_and_no_spikes():
    est = fit_pipeline(pd.DataFrame(np.random.default_rng(0).standard_normal((300, 20))))
    assert (est.k_factors, est.k_spikes, est.factors.shape, est.coef.shape) == (0, 0, (300, 0), (20, 0))
    assert "constant only" in est.summary()


def test_gaps_and_dead_series_are_tolerated(frames):
    y, z = frames
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.05).assign(flat=1.0, empty=np.nan)
    with pytest.warns(DataWarning, match="'flat', 'empty'"):
        est = fit_pipeline(y, z)
    assert est.k_factors == 3
    assert_array_equal(est.resid.isna(), y.isna())
    assert est.factors.notna().all(axis=None)


def test_a_cap_that_leaves_correlation_is_warned_of(panel):
    with pytest.warns(DataWarning, match="max_factors"):
        assert fit_pipeline(panel.y, panel.z, max_factors=1).k_factors == 1


@pytest.mark.parametrize(
    "options",
    [
        {"regression": "ridge"},
        {"penalty": -1},
        {"penalty": 1, "regression": "ols"},
        {"k_factors": "many"},
        {"k_factors": 2.5},
        {"k_factors": 51},
        {"k_spikes": 48},
        {"max_factors": -1},
        {"lags": 0},
        {"lags": 500},
        {"test": "runs"},
        {"test_lags": 0},
        {"alpha": 5},
        {"projection": None},
    ],
)
def test_bad_options_are_named(panel, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        fit_pipeline(panel.y, panel.z, **options)


def test_options_that_need_more_rows_are_refused(panel):
    with pytest.raises(ValueError, match="use 'lasso'"):
        fit_pipeline(panel.y[:6], panel.z[:6], regression="ols")
    with pytest.raises(ValueError, match="use 'large'"):
        fit_pipeline(panel.y[:40], projection="small")


def test_white_noise_test_picks_its_method_and_tells_noise_from_factors(panel):
    noise = panel.y - panel.z @ panel.coef.T - panel.common
    found = [white_noise_test(x) for x in (noise, noise[:, 0], noise[:40], panel.y, panel.y[:, :3])]
    assert [(f.method, f.dimension, f.reject) for f in found] == [
        ("rank", 47, False),
        ("ljung-box", 1, False),
        ("rank", 30, False),
        ("rank", 50, True),
        ("ljung-box", 3, True),
    ]


def test_white_noise_test_refuses_what_it_cannot_test(panel):
    for data, options, message in [
        (panel.y[:5], {}, "5 rows"),
        (np.ones((50, 2)), {}, "no series that varies"),
        (panel.y, {"lags": 126}, "at most 125"),
        (panel.y, {"method": "runs"}, "method='runs'"),
    ]:
        with pytest.raises(ValueError, match=message):
            white_noise_test(data, **options)


def test_subspace_distance_equals_its_formula():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((9, 2)), rng.standard_normal((9, 4))
    overlap = np.trace(a @ np.linalg.pinv(a) @ b @ np.linalg.pinv(b))
    assert subspace_distance(a, b) == pytest.approx(np.sqrt(1 - overlap / 4))
    assert subspace_distance(b, b @ rng.standard_normal((4, 6))) < 1e-12
    assert subspace_distance(pd.DataFrame(a), pd.DataFrame(a)[::-1]) < 1e-12
    assert subspace_distance([1, 0], [0, 1]) == 1
    assert subspace_distance(a, a[:, :0]) == pytest.approx(1)


def test_subspace_distance_refuses_rows_that_do_not_match():
    with pytest.raises(ValueError, match="3 rows but b has 4"):
        subspace_distance(np.eye(3), np.eye(4))
    with pytest.raises(ValueError, match="row labels"):
        subspace_distance(pd.Series([1, 2], ["u", "v"]), pd.Series([1, 2], ["u", "w"]))
    with pytest.raises(ValueError, match="b has a missing value"):
        subspace_distance([1, 2], [1, np.nan])


@pytest.mark.parametrize(("example", "published"), [(1, 0.898), (2, 0.916)])
@pytest.mark.slow
def test_a_cell_of_each_table_is_reproduced(example, published):
    panels = (simulate_example(example, deltas=(0.4, 0.5), rng=seed) for seed in range(40))
    right = np.mean([fit_pipeline(panel.y, panel.z).k_factors == 3 for panel in panels])
    assert right == pytest.approx(published, abs=3 * np.sqrt(published * (1 - published) / 40))


@pytest.fixture
def run_script(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.syspath_prepend((ROOT / name).parent)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(ROOT / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_the_study_runs_and_keeps_its_replications(run_script, tmp_path):
    options = ["--methods", "pipeline", "--studies", "white", "--replications", "2", "--output", tmp_path]
    run_script("benchmarks/paper_study.py", *options, "--report", tmp_path / "report.md")
    assert "P(r = 0) on white noise" in (tmp_path / "report.md").read_text("utf-8")
    assert [len(pd.read_csv(path)) for path in tmp_path.glob("pipeline/*.csv")] == [2] * 12


def test_example_3_runs_on_the_published_files(run_script, data_dir, tmp_path):
    files = [data_dir / "49_Industry_Portfolios.CSV", data_dir / "PredictorData2018_monthly.csv"]
    output = run_script("examples/paper_example3.py", *files, "--figures", tmp_path)
    assert "576 rows" in output
    assert "With factors" in output
    assert (tmp_path / "paper_example3_coef.png").stat().st_size > 0
