"""Explain how a forecast moved between two vintages of FRED-MD.

python examples/fred_news.py 2026-01.csv 2026-02.csv --series INDPRO --figure news.png

The vintages are published by the Federal Reserve Bank of St. Louis (McCracken and Ng).
"""

import argparse

import ssfactor as ssf

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("earlier")
parser.add_argument("later")
parser.add_argument("--series", default="INDPRO")
parser.add_argument("--figure", help="an image file to write")
arguments = parser.parse_args()

earlier, later = (ssf.read_panel(path) for path in (arguments.earlier, arguments.later))
shared = earlier.columns.intersection(later.columns)
before = ssf.FactorModel(earlier[shared]).fit()
news = before.apply(later[shared]).news(before, impacted_variable=arguments.series)

print(news)
parts = news.releases.assign(contribution=news.contributions.iloc[:, 0])
print("\nThe largest releases\n", parts.loc[parts["contribution"].abs().nlargest(8).index].to_string())
if arguments.figure:
    news.plot().figure.savefig(arguments.figure, dpi=100)
