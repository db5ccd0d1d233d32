"""Fit, save and forecast a model for each store on Dask, and report the stores that fail.

python examples/stores_on_dask.py SALES_FOLDER OUTPUT_FOLDER --scheduler tcp://...

SALES_FOLDER is Parquet partitioned by store, as from table.to_parquet(folder, partition_cols="store"), with
the columns unique_id, ds, y and any regressors. Last rows without y are the regressors' future. All workers
must see both folders. Without arguments, it makes up a small chain and runs it on this machine.
"""

import argparse
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster, as_completed

import ssfactor as ssf


def forecast_store(partition: Path, output: Path, steps: int) -> dict[str, object]:
    """Runs on a worker, which reads and writes for itself: only this report travels."""
    table = pd.read_parquet(partition)
    later = table["ds"] > table["ds"][table["y"].notna()].max()
    future = table[later].drop(columns="y") if later.any() else None
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = ssf.FactorModel(table[~later]).fit()
        forecast = results.get_forecast(steps, future).to_long(level=[80])
    results.save(output / "models" / f"{partition.name}.ssf", history=False)
    folder = output / "forecasts" / partition.name
    folder.mkdir(exist_ok=True)
    forecast.to_parquet(folder / "part.parquet", index=False)
    return {"series": forecast["unique_id"].nunique(), "warnings": " ".join(str(w.message) for w in caught)}


def forecast_chain(client: Client, sales: Path, output: Path, steps: int) -> pd.DataFrame:
    """A row for each store. One that fails, or kills its worker, gets its error and no forecast."""
    for name in ("models", "forecasts"):
        (output / name).mkdir(parents=True, exist_ok=True)
    partitions = sorted(sales.resolve().glob("*=*"))
    futures = client.map(forecast_store, partitions, output=output.resolve(), steps=steps, pure=False)
    names = {future: path.name for future, path in zip(futures, partitions)}
    rows = {}
    for future in as_completed(futures):
        error = future.exception()
        if error is None:
            rows[names[future]] = future.result() | {"error": ""}
        else:
            rows[names[future]] = {"series": 0, "warnings": "", "error": f"{type(error).__name__}: {error}"}
            # An earlier run's forecast must not pass for this one's.
            (output / "forecasts" / names[future] / "part.parquet").unlink(missing_ok=True)
    report = pd.DataFrame.from_dict(rows, orient="index").sort_index().rename_axis("partition")
    report.to_csv(output / "report.csv")
    return report


def make_up_chain(folder: Path) -> None:
    """Three stores of four items. The last opened three days ago, which is too few to fit."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2025-01-01", periods=214)
    table = pd.MultiIndex.from_product(
        [[1, 2, 3], list("abcd"), days], names=["store", "unique_id", "ds"]
    ).to_frame(False)
    table["promotion"] = 1.0 * (rng.random(len(table)) < 0.1)
    table["y"] = np.where(table["ds"] < days[200], rng.poisson(30 * (1 + table["promotion"])), np.nan)
    table[(table["store"] < 3) | (table["ds"] >= days[197])].to_parquet(
        folder, partition_cols="store", index=False
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sales", type=Path, nargs="?")
    parser.add_argument("output", type=Path, nargs="?", default=Path("chain"))
    parser.add_argument("--steps", type=int, default=14)
    parser.add_argument("--scheduler", help="a cluster's address; by default, one is started on this machine")
    args = parser.parse_args()
    # One thread for each worker: a fit keeps a core busy, and the capture of warnings is not thread-safe.
    cluster = args.scheduler or LocalCluster(host="127.0.0.1", threads_per_worker=1, dashboard_address=None)
    with Client(cluster) as client, TemporaryDirectory() as scratch:
        if args.sales is None:
            make_up_chain(Path(scratch))
        report = forecast_chain(client, args.sales or Path(scratch), args.output, args.steps)
    print(report.to_string(max_colwidth=70))
    print(f"{(report['error'] != '').sum()} of {len(report)} failed. See {args.output / 'forecasts'}.")
