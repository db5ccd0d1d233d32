"""How often the 90% intervals of the plug-in, the posterior and the bootstrap cover on real data.

    python benchmarks/draws_coverage.py DATA_FOLDER [--jobs 2]

Each case is fitted to short samples, where the estimates' error matters, that end at evenly spaced rows.

trend      16 series of Australian retail turnover in levels: 72 months, and 12 ahead
transform  16 series of FRED-MD in levels under their codes: 96 months, and 12 ahead
effects    Weekly sales of 12 Rossmann stores with their regressors: 70 weeks, and 8 ahead
mixed      16 series of FRED-MD and 8 of FRED-QD, as growth rates: 144 months. The quarterly series are
           nowcast in each of the next 8 quarters, after two of its months

The files are those of leaderboard.py, covariates.py and nowcasts.py. US samples end by 2019.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import ssfactor as ssf

MONTHLY = (
    "INDPRO PAYEMS UNRATE DPCERA3M086SBEA CMRMTSPLx RETAILx W875RX1 IPBUSEQ "
    "MANEMP USCONS HOUST PERMIT CUMFNS AWHMAN CPIAUCSL GS10"
)
QUARTERLY = "GDPC1 PCECC96 GPDIC1 PNFIx PRFIx EXPGSC1 IMPGSC1 HOABS"
# A case gives the results, and a function from them or their draws to pairs of a forecast and the outcomes.
Case = tuple[ssf.FactorResults, Callable[[Any], Iterator[tuple[Any, pd.DataFrame]]]]


def find(folder: Path, name: str) -> Path:
    return next(path for path in folder.rglob(name) if "realtime" not in path.parts)


def split(y: pd.DataFrame, share: float, rows: int, steps: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    first = 3 * int(share * (len(y) - rows - steps) / 3)
    return y[first : first + rows], y[first + rows :][:steps]


def ahead(results: ssf.FactorResults, later: pd.DataFrame, exog: Any = None) -> Case:
    return results, lambda model: iter([(model.get_forecast(len(later), exog), later)])


def trend(folder: Path, share: float) -> Case:
    y = ssf.read_panel(find(folder, "retail.csv.gz")).dropna(axis=1)
    past, later = split(y.iloc[:, :: y.shape[1] // 16].iloc[:, :16], share, 72, 12)
    return ahead(ssf.FactorModel(past).fit(), later)


def transform(folder: Path, share: float) -> Case:
    y = ssf.read_panel(find(folder, "fred_md_2026-02.csv"), transform=None, columns=MONTHLY.split())
    past, later = split(y["1970":"2019"], share, 96, 12)
    return ahead(ssf.FactorModel(past, transform=y.attrs["transform"]).fit(), later)


def effects(folder: Path, share: float) -> Case:
    table = pd.read_csv(find(folder, "rossmann_1w.csv.gz"), parse_dates=["ds"])
    stores = table["unique_id"].unique()
    table = table[table["unique_id"].isin(stores[int(share * (len(stores) - 12)) :][:12])]
    past, later = split(table.pivot(index="ds", columns="unique_id", values="y"), share, 70, 8)
    rows, future = (table[table["ds"].isin(part.index)] for part in (past, later))
    unknown = [name for name in table if name.lower() == "customers"]
    results = ssf.FactorModel(rows, past_exog=unknown or None).fit()
    return ahead(results, later, future.drop(columns=["y", *unknown]))


def mixed(folder: Path, share: float) -> Case:
    y = ssf.read_panel(find(folder, "fred_md_2026-02.csv"), columns=MONTHLY.split())
    quarters = ssf.read_panel(find(folder, "fred_qd_2026-02.csv"), columns=QUARTERLY.split())
    past, later = split(y["1970":"2019"], share, 144, 24)
    first, last = past.index[[0, -1]].asfreq("Q")

    def nowcasts(model: Any) -> Iterator[tuple[Any, pd.DataFrame]]:
        for k in range(8):
            model = model.extend(
                later[max(3 * k - 1, 0) : 3 * k + 2], endog_quarterly=quarters.loc[[last + k]]
            )
            yield model.get_forecast(1), quarters.loc[[last + k + 1]]

    return ssf.FactorModel(past, endog_quarterly=quarters[first:last]).fit(), nowcasts


def scored(
    case: Callable[[Path, float], Case], folder: Path, share: float, draws: int
) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore")
    results, forecasts = case(folder, share)
    found = []
    models = {
        "plug-in": results,
        "posterior": results.sample_posterior(draws, tune=40, chains=1, rng=0, method="approximate"),
        "bootstrap": results.bootstrap(draws // 2, rng=0),
    }
    for method, model in models.items():
        for forecast, actual in forecasts(model):
            lower, upper = (forecast.quantile(q)[actual.columns].to_numpy() for q in (0.05, 0.95))
            values, known = actual.to_numpy(), actual.notna().to_numpy() & (upper > lower)
            hits, widths = ((lower <= values) & (values <= upper))[known], np.log((upper - lower)[known])
            found.append(
                {
                    "case": case.__name__,
                    "method": method,
                    "sample": share,
                    "hits": hits.mean(),
                    "width": widths.mean(),
                }
            )
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--samples", type=int, default=12)
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    cases = [
        (case, share)
        for case in (trend, transform, effects, mixed)
        for share in np.linspace(0, 1, args.samples)
    ]
    rows = Parallel(args.jobs)(delayed(scored)(case, args.folder, share, args.draws) for case, share in cases)
    each = (
        pd.DataFrame([row for part in rows for row in part])
        .groupby(["case", "method", "sample"], sort=False)
        .mean()
    )
    table = each.groupby(["case", "method"], sort=False).agg(
        coverage=("hits", "mean"), se=("hits", "sem"), width=("width", "mean")
    )
    table["width"] = np.exp(table["width"] - table["width"].groupby("case").transform("first"))
    print(table.round(3))
