"""Nowcast US GDP from two vintages of FRED-MD and from FRED-QD, and explain how the nowcast moved.

python examples/nowcast.py 2026-01.csv 2026-02.csv fred_qd.csv --figure news.png

The files are published by the Federal Reserve Bank of St. Louis (McCracken and Ng).
"""

import argparse

import ssfactor as ssf

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("earlier")
parser.add_argument("later")
parser.add_argument("quarterly")
parser.add_argument("--figure", help="an image file to write")
arguments = parser.parse_args()

earlier, later = (ssf.read_panel(path) for path in (arguments.earlier, arguments.later))
shared = earlier.columns.intersection(later.columns)
gdp = 400 * ssf.read_panel(arguments.quarterly, columns=["GDPC1"])  # growth in percent, at an annual rate
quarter = later.index[-1].asfreq("Q")


def published(monthly):
    """A quarter's GDP comes out after the data of its last month."""
    return gdp[: monthly.index[-1].asfreq("Q") - 1]


before = ssf.FactorModel(earlier[shared], endog_quarterly=published(earlier)).fit()
after = before.apply(later[shared], endog_quarterly=published(later))
print(f"GDP growth in {quarter}\n", after.nowcast(quarter, alpha=0.1), sep="")

news = after.news(before, quarter.asfreq("M", "end"), "GDPC1")
parts = news.releases.assign(contribution=news.contributions.iloc[:, 0])
print(news, "The largest releases", parts.loc[parts["contribution"].abs().nlargest(8).index], sep="\n\n")
if arguments.figure:
    news.plot().figure.savefig(arguments.figure, dpi=100)
