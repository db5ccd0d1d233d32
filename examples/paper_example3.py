"""Gao and Tsay's Example 3: do latent factors help to forecast monthly stock returns?

    python examples/paper_example3.py 100_Portfolios_10x10.CSV PredictorData2018.xlsx

The paper uses 119 stocks from WRDS, which are licensed. This uses Kenneth French's portfolios instead,
for the same months and with the same 13 predictors of Welch and Goyal (2008). Download the first file
from French's data library and the second from Amit Goyal's page. An .xlsx file needs openpyxl; its
monthly sheet saved as CSV works too.
"""

import argparse
import io
import re
import warnings
from itertools import dropwhile, takewhile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ssfactor as ssf
from ssfactor.api.pipeline_results import PipelineResults

MONTHS = pd.period_range("1960-01", "2007-12", freq="M")
PREDICTORS = [
    "D12",
    "E12",
    "b/m",
    "tbl",
    "AAA",
    "BAA",
    "lty",
    "ntis",
    "Rfree",
    "infl",
    "ltr",
    "corpr",
    "svar",
]
WINDOWS = (12, 24, 36, 48, 60)


def by_month(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(pd.to_datetime(table.index.astype(str), format="%Y%m").to_period("M"))


def read_returns(path: Path) -> pd.DataFrame:
    """The first monthly table of one of French's files, as fractions, without series that have gaps."""
    lines = path.read_text(encoding="latin-1").splitlines()
    monthly = re.compile(r"\s*\d{6}\s*,").match
    rest = list(dropwhile(lambda line: not monthly(line), lines))
    if not rest:
        raise SystemExit(
            f"{path} has no rows that start with a month such as 196001. Is it French's CSV file?"
        )
    text = "\n".join([lines[-len(rest) - 1], *takewhile(monthly, rest)])
    table = by_month(pd.read_csv(io.StringIO(text), index_col=0)).rename(columns=str.strip)
    table = table.mask(table <= -99.99).reindex(MONTHS).dropna(axis=1)
    if table.empty:
        raise SystemExit(f"{path} has no series that is complete from {MONTHS[0]} to {MONTHS[-1]}.")
    return table / 100


def read_predictors(path: Path) -> pd.DataFrame:
    """The predictors' changes in the previous month, so that each row is known before its returns."""
    read = pd.read_excel if path.suffix.lower() == ".xlsx" else pd.read_csv
    table = read(path, index_col=0, thousands=",")
    if lacking := [name for name in PREDICTORS if name not in table]:
        raise SystemExit(f"{path} lacks the columns {', '.join(lacking)}. Is it Goyal's monthly table?")
    return by_month(table[PREDICTORS]).diff().shift().reindex(MONTHS)


def one_step_errors(y: pd.DataFrame, z: pd.DataFrame, n_months: int) -> pd.DataFrame:
    """Root mean squared error across series in each of the last months, refitting on all earlier ones."""
    rows = {}
    for t in range(len(y) - n_months, len(y)):
        est = ssf.fit_pipeline(y.iloc[:t], z.iloc[:t], regression="lasso")
        regression = est.intercept + est.coef @ z.iloc[t]
        forecasts = {
            "With factors": est.forecast(1, exog=z.iloc[[t]]).iloc[0],
            "No factors": regression,
            "Past mean": y.iloc[:t].mean(),
        }
        errors = {name: np.sqrt(np.mean((y.iloc[t] - value) ** 2)) for name, value in forecasts.items()}
        rows[y.index[t]] = errors | {"Mean r": est.k_factors}
    return pd.DataFrame.from_dict(rows, orient="index")


def plot_coef(est: PipelineResults, z: pd.DataFrame, path: Path) -> None:
    effects = 100 * est.coef * z.std()
    limit = max(np.abs(effects.to_numpy()).max(), 1e-12)
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    ax = figure.subplots()
    image = ax.imshow(effects.T, aspect="auto", cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="none")
    ax.set_yticks(range(z.shape[1]), z.columns)
    ticks = range(0, len(effects), max(1, len(effects) // 10))
    ax.set_xticks(ticks, effects.index[ticks], rotation=30, ha="right")
    ax.set_title("Lasso estimate of B")
    figure.colorbar(image, label="Return (%) per s.d. of the predictor")
    figure.savefig(path, dpi=90)


def plot_factors(est: PipelineResults, path: Path) -> None:
    factors = est.factors.iloc[:, :6].to_timestamp()
    figure = Figure(figsize=(9, 0.6 + 1.3 * factors.shape[1]), layout="constrained")
    for ax, name in zip(figure.subplots(factors.shape[1], sharex=True, squeeze=False)[:, 0], factors):
        ax.plot(factors[name], linewidth=0.7)
        ax.set_ylabel(name)
    figure.suptitle(f"Estimated factors ({factors.shape[1]} of {est.k_factors})")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("returns", type=Path, help="a CSV file of French's monthly portfolio returns")
    parser.add_argument("predictors", type=Path, help="Welch and Goyal's predictors, .xlsx or .csv")
    parser.add_argument("--figures", type=Path, default=Path(), help="folder for the plots (the current one)")
    args = parser.parse_args()
    for path in (args.returns, args.predictors):
        if not path.is_file():
            parser.error(f"{path} is not a file")
    y, z = read_returns(args.returns), read_predictors(args.predictors)

    est = ssf.fit_pipeline(y, z, regression="lasso")
    print(est.summary(), end="\n\n")
    print("Series that use each predictor:", (est.coef != 0).sum().to_dict(), end="\n\n")
    args.figures.mkdir(parents=True, exist_ok=True)
    plot_coef(est, z, args.figures / "paper_example3_coef.png")
    if est.k_factors:
        plot_factors(est, args.figures / "paper_example3_factors.png")

    warnings.filterwarnings("ignore", "exog is collinear")  # the first fit has said so: Rfree is tbl / 12
    errors = one_step_errors(y, z, max(WINDOWS))
    table = pd.DataFrame({window: errors.tail(window).mean() for window in WINDOWS}).T
    print("One-step forecast error over the last months")
    print(table.to_string(float_format="{:.4f}".format, formatters={"Mean r": "{:.1f}".format}))
    gain = errors["No factors"] - errors["With factors"]
    print(f"\nGain from the factors over {len(gain)} months: {gain.mean():.5f} (s.e. {gain.sem():.5f})")


if __name__ == "__main__":
    main()
