"""Score nowcasts of quarterly growth against the best peer, and the factor that draws the business cycle.

    python benchmarks/nowcasts.py DATA_FOLDER

The default model is fitted once. Each later quarter is then nowcast after one, two and three of its months,
with the quarterly series known up to the quarter before. The data are final, not real-time. Scores are in
standard deviations of training, as geometric means over three series.

The peers' scores were recorded on the same terms with statsmodels 0.15. The best is picked for each cell
among an AR(2), and DynamicFactorMQ with (factors, order) of (2, 2) and (6, 1), and of (1, 2) and (4, 2) with
AR(1) errors. Besides real_panels.py's FRED-MD, the folder holds:

- fred_qd_2026-02.csv: that vintage of FRED-QD (McCracken and Ng)
- BM14_M.csv, BM14_Q.csv, BM14_Models.csv: Banbura and Modugno's euro-area panel, from the R package dfms
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from real_panels import macro
from scipy.stats import mannwhitneyu

import ssfactor as ssf

ALPHA = 0.1
# The NBER's peaks, and the months from each to the next trough.
PEAKS = {
    "1960-04": 10,
    "1969-12": 11,
    "1973-11": 16,
    "1980-01": 6,
    "1981-07": 16,
    "1990-07": 8,
    "2001-03": 8,
    "2007-12": 18,
}


class Nowcasts(NamedTuple):
    monthly: pd.DataFrame
    quarterly: pd.DataFrame
    last_fitted: str  # a year
    peers: list[tuple[float, float]]  # the best MSE and interval score, by the months known


def us(folder: Path) -> Nowcasts:
    growth = ssf.read_panel(folder / "fred_qd_2026-02.csv", columns=["GDPC1", "GPDIC1", "IMPGSC1"])
    peers = [(0.2179, 2.2864), (0.2224, 2.3034), (0.2363, 2.3168)]
    return Nowcasts(macro(folder).y["1975":], growth["1975":"2019"], "1999", peers)


def euro(folder: Path) -> Nowcasts:
    about = pd.read_csv(folder / "BM14_Models.csv", index_col=0)
    files = (ssf.read_panel(folder / f"BM14_{letter}.csv") for letter in "MQ")
    m, q = (
        ssf.transform_panel(x, {name: "logdiff" if about["log_trans"][name] else "diff" for name in x})[
            "1991":"2009-06"
        ]
        for x in files
    )
    names = [name for name in m if about["medium"][name] and m[name][:"2001"].count() >= 24]
    peers = [(0.4895, 3.3715), (0.3886, 3.1118), (0.348, 2.9489)]
    return Nowcasts(m[names], q[["gdp", "invest", "export"]], "2001", peers)


def scores(panel: Nowcasts, stride: int = 1) -> pd.DataFrame:
    """With a nowcast every `stride` months."""
    m, q = panel.monthly[: panel.last_fitted], panel.quarterly[: panel.last_fitted]
    results, cells = ssf.FactorModel(m, endog_quarterly=q).fit(), []
    for t in range(len(m), len(panel.monthly) - stride + 1, stride):
        rows = panel.monthly[t : t + stride]
        month, quarter = rows.index[-1], rows.index[-1].asfreq("Q")
        results = results.extend(
            rows, endog_quarterly=panel.quarterly.loc[rows.index[0].asfreq("Q") - 1 : quarter - 1]
        )
        found = results.get_nowcast(quarter.asfreq("M", "end")).to_frame(ALPHA).set_index("series")
        errors = found.loc[q.columns, ["mean", "lower", "upper"]].sub(panel.quarterly.loc[quarter], axis=0)
        cells.append(
            errors.div(q.std(), axis=0).rename_axis("series").assign(months=(month.month - 1) % 3 + 1)
        )
    table = pd.concat(cells)
    miss = table["lower"].clip(lower=0) - table["upper"].clip(upper=0)
    table = table.assign(
        mse=table["mean"] ** 2,
        interval=table["upper"] - table["lower"] + 2 / ALPHA * miss,
        coverage=miss == 0,
    )
    each = table.groupby(["months", "series"]).mean()
    ratios = np.exp(np.log(each[["mse", "interval"]]).groupby("months").mean()) / np.array(panel.peers)
    return ratios.assign(coverage=each["coverage"].groupby("months").mean())


def recession_auc(folder: Path) -> float:
    """The area under the ROC curve of one factor with AR(1) errors, whichever its sign."""
    y = macro(folder).y
    factor = ssf.FactorModel(y, k_factors=1, idiosyncratic_ar1=True).fit().factors.smoothed.iloc[:, 0]
    slump = y.index.isin([pd.Period(peak) + k + 1 for peak, months in PEAKS.items() for k in range(months)])
    area = mannwhitneyu(factor[slump], factor[~slump]).statistic / slump.sum() / (~slump).sum()
    return max(area, 1 - area)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", ssf.DataWarning)
    table = pd.concat({panel.__name__: scores(panel(folder)) for panel in (us, euro)})
    print(table.round(3), "\n\nGeometric means", np.exp(np.log(table.iloc[:, :2]).mean()).round(3), sep="\n")
    print(f"\nRecessions by one factor: an area under the ROC curve of {recession_auc(folder):.3f}")
