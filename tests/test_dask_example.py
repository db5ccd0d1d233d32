import runpy
from pathlib import Path

import pandas as pd
import pytest
from oracle import close

import ssfactor as ssf

distributed = pytest.importorskip("distributed")


@pytest.mark.slow
def test_a_chain_is_forecast_and_a_failed_store_reported(tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "stores_on_dask.py"))
    sales, output = tmp_path / "sales", tmp_path / "out"
    example["make_up_chain"](sales)
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "threads_per_worker": 1}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        report = example["forecast_chain"](client, sales, output, 14)
    assert report["series"].tolist() == [4, 4, 0] and "too few rows" in report["error"]["store=3"]
    assert (output / "report.csv").exists()
    found = pd.read_parquet(output / "forecasts")
    assert set(found["store"]) == {1, 2} and len(found) == 2 * 4 * 14
    future = pd.read_parquet(sales / "store=2").query("y != y").drop(columns="y")
    again = ssf.load(output / "models" / "store=2.ssf").get_forecast(14, future).to_long()
    close(found.query("store == 2")["ssfactor"], again["ssfactor"])
