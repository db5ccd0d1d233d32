"""Time the default model on long, gappy, wide and mixed panels, and print ratios and targets as Markdown.

    python benchmarks/speed_defaults.py DATA_FOLDER [PART ...]

The folder is that of leaderboard.py and nowcasts.py. A fit includes its intervals. Run it on an idle machine.
The peers need the extra `benchmarks`.
"""

import argparse
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nowcasts import us
from speed import Row, best, job, monthly, peak, print_parts, seconds
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

import ssfactor as ssf


def levels(p: int, T: int, missing: float = 0.0) -> pd.DataFrame:
    """Random-walk levels, a yearly season, three common shocks, and Student noise."""
    rng = np.random.default_rng(0)
    y = rng.standard_t(4, (T, p)) + rng.normal(0, 0.3, (T, p)).cumsum(axis=0)
    y += rng.normal(size=(T, 3)) @ rng.normal(0, 0.5, (3, p))
    y += 2 * np.sin(2 * np.pi * np.arange(T)[:, None] / 12 + rng.uniform(0, 6, p))
    y[rng.random(y.shape) < missing] = np.nan
    return monthly(y)


def one_by_one(folder: Path) -> Iterator[Row]:
    """The peers take no gaps, so theirs are interpolated beforehand."""
    from statsforecast.models import MSTL, AutoETS

    cases: list[tuple[str, Callable[[], Any], int, str]] = [
        ("ett_1h", lambda: MSTL([24, 168]), 168, "10x"),
        ("uci_air_quality_1h", lambda: MSTL([24, 168]), 168, "10x"),
        ("retail", lambda: AutoETS(season_length=12), 12, "100x"),
    ]
    folder = folder / "leaderboard" if (folder / "leaderboard").is_dir() else folder
    for name, peer, steps, target in cases:
        y = pd.read_csv(folder / f"{name}.csv.gz", index_col=0, parse_dates=True).astype(float)
        series = [y[column].interpolate(limit_area="inside").dropna().to_numpy() for column in y]
        ours = best(lambda y=y, steps=steps: ssf.FactorModel(y).fit().get_forecast(steps).conf_int())[0]
        peer().forecast(series[0][-400:], steps, level=[95])  # it warms up too
        theirs = best(lambda m=peer, xs=series, h=steps: [m().forecast(x, h, level=[95]) for x in xs], 1)[0]
        work = f"{name}, {y.shape[0]:,} x {y.shape[1]}: {type(peer()).__name__}"
        yield work, seconds(ours), seconds(theirs), f"{theirs / ours:.1f}x faster", target


def wide(_: Path) -> Iterator[Row]:
    y = levels(100_000, 120)
    job(y.iloc[:, :100], None)()
    svd, ours = best(lambda: np.linalg.svd(y.to_numpy(), full_matrices=False))[0], best(job(y, None), 1)[0]
    yield "100,000 x 120: one thin SVD", seconds(ours), seconds(svd), f"{ours / svd:.1f} SVDs", "10"
    size, panel = peak(job(y, None)), y.to_numpy().nbytes
    yield (
        "Its peak: the panel",
        f"{size / 1e6:.0f} MB",
        f"{panel / 1e6:.0f} MB",
        f"{size / panel:.1f} copies",
        "12",
    )


def gaps(_: Path) -> Iterator[Row]:
    panel = ssf.simulate_example(1, k_series=500, nobs=1000, rng=0)
    holed = np.where(np.random.default_rng(0).random(panel.y.shape) < 0.1, np.nan, panel.y)
    whole, gappy = (
        best(job(y, panel.z, own_lags=12, trend=None, effects="linear"))[0] for y in (panel.y, holed)
    )
    yield (
        "10% missing, 12 lags: none missing",
        seconds(gappy),
        seconds(whole),
        f"{gappy / whole:.1f}x time",
        "2x",
    )


def growth(_: Path) -> Iterator[Row]:
    def cost(p: int, T: int) -> np.ndarray:
        work = job(levels(p, T, 0.05), None)
        return np.array([best(work, 2)[0], peak(work)])

    base = cost(500, 240)
    for change, p, T in (("series", 5000, 240), ("rows", 500, 2400)):
        large = cost(p, T)
        ratio = "{:.1f}x time, {:.1f}x memory".format(*large / base)
        yield f"10 times the {change}: 500 x 240", seconds(large[0]), seconds(base[0]), ratio, "12x"


def mixed(folder: Path) -> Iterator[Row]:
    panel = us(folder)
    m, q = panel.monthly[: panel.last_fitted], panel.quarterly[: panel.last_fitted]
    ours = best(lambda: ssf.FactorModel(m, endog_quarterly=q).fit().get_forecast(3).conf_int())[0]
    peer = DynamicFactorMQ(m, endog_quarterly=q, factor_multiplicities=4, factor_orders=2)
    theirs = best(lambda: peer.fit(disp=False, maxiter=200, return_params=True), 1)[0]
    yield "US nowcast: DynamicFactorMQ", seconds(ours), seconds(theirs), f"{theirs / ours:.0f}x faster", "30x"
    code = (
        f"import pathlib, ssfactor, nowcasts; p = nowcasts.us(pathlib.Path({str(folder.resolve())!r}));"
        "ssfactor.FactorModel(p.monthly[:p.last_fitted], endog_quarterly=p.quarterly[:p.last_fitted]).fit();"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    size = int(
        subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], cwd=Path(__file__).parent)
    )
    yield "Its whole process, on Linux", f"{size / 1024:.0f} MB", "", "", "500 MB"


PARTS = {part.__name__: part for part in (one_by_one, wide, gaps, growth, mixed)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (all)")
    arguments = parser.parse_args()
    print_parts(parser, PARTS, arguments.parts, arguments.folder)
