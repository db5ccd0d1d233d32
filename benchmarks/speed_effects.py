"""Time effects beside their peers, and print ratios and targets as Markdown.

    python benchmarks/speed_effects.py DATA_FOLDER [PART ...]

The folder is that of covariates.py. A fit includes reading the long frame, and the intervals. Run it on an
idle machine. The peers need the extra `benchmarks`, and `retailer` needs about 12 GB.
"""

import argparse
import resource
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from covariates import TASKS, read_task, wide
from speed import Row, best, peak, print_parts, seconds

import ssfactor as ssf


def job(past: pd.DataFrame, future: pd.DataFrame, **options: Any) -> Callable[[], Any]:
    def work() -> Any:
        forecast = ssf.FactorModel(past, **options).fit().get_forecast(future.ds.nunique(), future)
        forecast.conf_int()
        return forecast

    return work


def last_window(table: pd.DataFrame, steps: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    later = table.ds >= np.sort(table.ds.unique())[-steps]
    return table[~later], table[later]


def rossmann(folder: Path) -> Iterator[Row]:
    """The peer has LightGBM's defaults and both cores. It takes no gaps, so they are closed days."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean
    from mlforecast.target_transforms import LocalStandardScaler
    from mlforecast.utils import PredictionIntervals

    table = read_task(folder, TASKS["rossmann_1D"]).drop(columns="Customers")
    past, future = last_window(table, 48)
    ours, forecast = best(job(past, future.drop(columns="y")), 2)
    known, plan = last_window(table.assign(StateHoliday=table.StateHoliday.factorize()[0]).fillna(0), 48)

    def trees(**intervals: Any) -> pd.DataFrame:
        model = MLForecast(
            {"trees": LGBMRegressor(verbose=-1, n_jobs=2)},
            freq="D",
            lags=[1, 7, 14, 21, 28],
            lag_transforms={1: [RollingMean(7), RollingMean(28)]},
            date_features=["day", "dayofyear"],
            target_transforms=[LocalStandardScaler()],
        )
        model.fit(known, static_features=[], **intervals)
        return model.predict(48, X_df=plan.drop(columns="y"), level=[95] if intervals else None)

    points, found = best(trees, 2)
    banded = best(lambda: trees(prediction_intervals=PredictionIntervals(n_windows=2, h=48)), 1)[0]
    for name, spent in (("points alone", points), ("with conformal intervals", banded)):
        yield (
            f"Rossmann: mlforecast, {name}",
            seconds(ours),
            seconds(spent),
            f"{spent / ours:.1f}x faster",
            "3x",
        )
    scale, truth = wide(past).diff(7).abs().mean(), wide(future)
    medians = forecast.quantile(0.5), wide(found.rename(columns={"trees": "y"}))
    a, b = (((median - truth).abs() / scale).mean(axis=None) for median in medians)
    yield "Its mean absolute scaled error", f"{a:.3f}", f"{b:.3f}", f"{a / b:.2f}", "under 1"


def price(folder: Path) -> Iterator[Row]:
    from statsforecast.models import MSTL

    past, future = last_window(read_task(folder, TASKS["epf_be"]), 24)
    ours, y = best(job(past, future.drop(columns="y")))[0], past.y.to_numpy()
    MSTL([24, 168]).forecast(y[-400:], 24, level=[95])  # it warms up too
    theirs = best(lambda: MSTL([24, 168]).forecast(y, 24, level=[95]), 2)[0]
    yield (
        "Six years of an hourly price: MSTL",
        seconds(ours),
        seconds(theirs),
        f"{theirs / ours:.1f}x faster",
        "5x",
    )


def sales(p: int, T: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Poisson sales with a weekly pattern, and each item's own price and events; and 28 days ahead."""
    rng, dates = np.random.default_rng(0), pd.date_range("2015-01-01", periods=T + 28)
    price = (
        np.exp(rng.normal(0, 0.1, (len(dates) // 7 + 1, p)))
        .astype(np.float32)
        .repeat(7, axis=0)[: len(dates)]
    )
    event = rng.choice(np.array([0] * 37 + [1, 2, 3], np.int8), price.shape)
    mean = (
        price**-1.5
        * np.array([1, 1.5, 2, 0.7], np.float32)[event]
        * rng.lognormal(1, 1, p).astype(np.float32)
    )
    mean *= 1 + 0.3 * (dates.day_of_week.to_numpy() > 4)[:, None]
    columns = {
        "unique_id": np.tile(np.arange(p, dtype=np.int32), len(dates)),
        "ds": dates.repeat(p),
        "y": rng.poisson(mean).astype(np.float32).ravel(),
        "price": (price * rng.uniform(1, 30, p).astype(np.float32)).ravel(),
        "event": pd.Categorical.from_codes(event.ravel(), ["none", "flyer", "display", "rival's sale"]),
    }
    table = pd.DataFrame(columns, copy=False)
    return table[: T * p], table[T * p :].drop(columns="y")


def growth(_: Path) -> Iterator[Row]:
    def cost(p: int, T: int) -> np.ndarray:
        work = job(*sales(p, T))
        return np.array([best(work, 1)[0], peak(work)])

    job(*sales(200, 800))()
    base = cost(4000, 450)  # large enough that the trials on a sample do not dominate
    for change, p, T in (("series", 16_000, 450), ("rows", 4000, 1800)):
        large = cost(p, T)
        ratio = "{:.1f}x time, {:.1f}x memory".format(*large / base)
        yield (
            f"4 times the {change} of 4,000 items x 450 days",
            seconds(large[0]),
            seconds(base[0]),
            ratio,
            "4x",
        )


def retailer(_: Path) -> Iterator[Row]:
    job(*sales(200, 800))()
    spent = best(job(*sales(30_000, 1900)), 1)[0]
    size = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # Linux counts kilobytes
    yield (
        "30,000 items x 1,900 days; the process, its table included",
        seconds(spent),
        "",
        f"{size:.1f} GB",
        "600 s, 12 GB",
    )


PARTS = {part.__name__: part for part in (rossmann, price, growth, retailer)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="the folder of data files")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (all)")
    arguments = parser.parse_args()
    print_parts(parser, PARTS, arguments.parts, arguments.folder)
