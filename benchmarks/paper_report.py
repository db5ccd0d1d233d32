"""The tables and box plots of paper_study.py, with the published figures beside ours."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

DELTAS = ((0, 0), (0.4, 0.5), (0.5, 0.4))
SERIES = (50, 100, 150, 200)
ROWS = (300, 500, 1000, 1500)
LABELS = tuple("({:g}, {:g})".format(*deltas) for deltas in DELTAS)
NAMES = {"pipeline": "fit_pipeline", "model": "FactorModel"}
ERRORS = {"coef_error": "Error in B", "distance": "Loading distance", "rmse": "Common component RMSE"}
HEADING = """# The tables of the paper's study

Written by `paper_study.py`; do not edit. [The manual](../docs/paper.md) has the designs and conclusions.

Parentheses hold Monte Carlo standard errors, in units of the last digit. The errors are the paper's: the
Frobenius norm for B, `subspace_distance` for the loadings, and the common component's root mean square."""

# Gao and Tsay's Tables 1 and 2, from 500 replications. Each line has one pair of deltas, and in it
# T varies fastest, then p.
_PUBLISHED = """
.956 .916 .910 .880  .888 .892 .912 .912  .950 .912 .920 .926  .584 .870 .912 .908
.936 .898 .916 .894  .934 .906 .926 .922  .938 .920 .918 .914  .942 .930 .930 .916
.792 .910 .912 .882  .642 .888 .910 .912  .906 .920 .914 .926  .656 .922 .942 .926

.136 .264 .684 .808  .346 .702 .928 .912  .000 .000 .052 .166  .464 .878 .908 .930
.942 .916 .918 .928  .948 .926 .912 .918  .948 .948 .914 .918  .914 .942 .936 .926
.794 .918 .908 .920  .698 .914 .916 .910  .876 .936 .902 .908  .598 .948 .930 .912
"""
PUBLISHED = dict(zip(product((1, 2), LABELS, SERIES, ROWS), map(float, _PUBLISHED.split())))


def markdown(title: str, header: list[str], rows: list[list]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"## {title}\n\n" + "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def select(results: pd.DataFrame, **values: object) -> pd.DataFrame:
    return results[np.logical_and.reduce([results[name] == value for name, value in values.items()])]


def share(hits: pd.Series, digits: int = 2) -> str:
    """A proportion, with its Monte Carlo standard error in units of the last digit."""
    error = np.sqrt(hits.mean() * (1 - hits.mean()) / len(hits))
    return f"{hits.mean():.{digits}f} ({error * 10**digits:.0f})"


def counts(results: pd.DataFrame) -> dict[str, pd.Series]:
    """Each rule's chosen number of factors, for the rules that have been run."""
    pipeline, model = select(results, method="pipeline"), select(results, method="model")
    found = {"`fit_pipeline`": pipeline.get("r"), "`FactorModel`": model.get("r")}
    found |= {"Eigenvalue ratio": pipeline.get("ratio"), "Bai-Ng": pipeline.get("bai_ng")}
    return {name: r for name, r in found.items() if r is not None and len(r)}


def overview(tables: pd.DataFrame) -> str:
    def line(name: str, cells: pd.Series) -> list[str]:
        row = [name]
        for example in (1, 2):
            part = cells[cells.index.get_level_values(0) == example]
            long = part[part.index.get_level_values(3) >= 1000]
            row += [f"{value:.2f}" for value in (part.mean(), part.min(), long.min())]
        return row

    rows = [line("Paper", pd.Series(PUBLISHED))]
    for name, r in counts(tables).items():
        keys = [tables.loc[r.index, key] for key in ("example", "deltas", "p", "T")]
        rows.append(line(name, (r == 3).groupby(keys).mean()))
    header = [text for k in (1, 2) for text in (f"Table {k}: mean", "worst cell", "worst, T ≥ 1000")]
    return markdown("P(r = 3) over each table", ["", *header], rows)


def full_table(tables: pd.DataFrame, example: int) -> str:
    methods = [method for method in NAMES if (tables["method"] == method).any()]
    rows = []
    for deltas, p in product(LABELS, SERIES):
        row = [deltas, p]
        for T in ROWS:
            cell = select(tables, example=example, deltas=deltas, p=p, T=T)
            runs = [select(cell, method=method)["r"] for method in methods]
            ours = [share(r == 3) if len(r) else "not run" for r in runs]
            row.append(" / ".join([f"{PUBLISHED[example, deltas, p, T]:.2f}", *ours]))
        rows.append(row)
    order = " / ".join(["paper", *(f"`{NAMES[method]}`" for method in methods)])
    return markdown(f"Table {example}: {order}", ["deltas", "p", *(f"T = {T}" for T in ROWS)], rows)


def rules_table(tables: pd.DataFrame) -> str:
    rows = []
    for (example, deltas), part in tables.groupby(["example", "deltas"]):
        found = counts(part).values()
        texts = [" / ".join(f"{side.mean():.2f}" for side in (r < 3, r == 3, r > 3)) for r in found]
        rows.append([example, deltas, *texts])
    return markdown("Too few / right / too many factors", ["Example", "deltas", *counts(tables)], rows)


def error_table(tables: pd.DataFrame) -> str:
    rows = []
    for example, whole in tables.groupby("example"):
        for deltas, part in [*whole.groupby("deltas"), ("all", whole)]:
            # Cells first, so that each has the same weight however many replications it has.
            means = part.groupby(["method", "deltas", "p", "T"])[list(ERRORS)].mean().groupby("method").mean()
            methods = [method for method in NAMES if method in means.index]
            texts = [" / ".join(f"{means.loc[m, error]:.3f}" for m in methods) for error in ERRORS]
            rows.append([example, deltas, *texts])
    order = " / ".join(f"`{NAMES[method]}`" for method in methods)
    return markdown(f"Mean errors: {order}", ["Example", "deltas", *ERRORS.values()], rows)


def count_table(results: pd.DataFrame, title: str, truth: int) -> str:
    names, rows = list(counts(results)), []
    for keys, part in results.groupby(["deltas", "p", "T"]):
        found = counts(part)
        rows.append([*keys, *(share(found[name] == truth) if name in found else "not run" for name in names)])
    return markdown(title, ["deltas", "p", "T", *names], rows)


def size_table(results: pd.DataFrame) -> str:
    laws = {"normal": "Normal", "t3": "t(3)", "cauchy": "Cauchy", "joint_t3": "Multivariate t(3)"}
    rows = [[*keys, *(share(part[law], 3) for law in laws)] for keys, part in results.groupby(["p", "T"])]
    return markdown("Size of the rank test at 5%", ["p", "T", *laws.values()], rows)


def causes_table(results: pd.DataFrame, key: str, label: str, title: str) -> str:
    told = {"lasso": "Lasso", "true_support": "True support", "true_coef": "True B"}
    rows = [
        [f"{k:.3g}" if k < 1 else k, *(share(part[name] == 3) for name in told)]
        for k, part in results.groupby(key)
    ]
    return markdown(title, [label, *told.values()], rows)


def fixed_table(results: pd.DataFrame) -> str:
    rows = []
    for keys, part in results.groupby(["deltas", "p", "T"]):
        right = (part["r"] == 3).groupby(part["design"]).mean().sort_values()
        rows.append([*keys, ", ".join(f"{value:.2f}" for value in right)])
    title = "P(r = 3) in Example 1, with the parameters held fixed"
    return markdown(title, ["deltas", "p", "T", "`fit_pipeline`, for each draw of the parameters"], rows)


def report(results: pd.DataFrame) -> str:
    studies = dict(list(results.groupby("study")))
    runs = results.groupby(["study", "method", "example", "deltas", "p", "T", "design"], dropna=False).size()
    sizes = [
        f"`{study}` by `{method}`: {len(n)} cells of {n.min()}" + (" or more" if n.max() > n.min() else "")
        for (study, method), n in runs.groupby(["study", "method"])
    ]
    parts = ["Replications. " + "; ".join(sizes) + "."]
    if "tables" in studies:
        tables = studies["tables"]
        parts += [overview(tables), full_table(tables, 1), full_table(tables, 2)]
        parts += [rules_table(tables), error_table(tables)]
    if "causes" in studies:
        parts.append(causes_table(studies["causes"], "T", "T", "P(r = 3) in Example 2, (0, 0), p = 150"))
    if "designs" in studies:
        title = "The same at T = 1000, with the parameters held fixed"
        parts.append(causes_table(studies["designs"], "largest_phi", "Largest factor autocorrelation", title))
    if "fixed" in studies:
        parts.append(fixed_table(studies["fixed"]))
    if "white" in studies:
        parts.append(count_table(studies["white"], "P(r = 0) on white noise with three spikes", 0))
    if "wide" in studies:
        parts.append(count_table(studies["wide"], "P(r = 3) with 20,000 series", 3))
    if "size" in studies:
        parts.append(size_table(studies["size"]))
    return "\n\n".join(parts)


def draw_box_plots(results: pd.DataFrame, folder: Path) -> None:
    """The paper's six box plots, as one figure for each example, at the deltas that the paper shows."""
    shown = {1: (LABELS[0],) * 3, 2: (LABELS[0], LABELS[1], LABELS[1])}
    colours = {"pipeline": "#e69f00", "model": "#56b4e9"}
    folder.mkdir(parents=True, exist_ok=True)
    for example, tables in select(results, study="tables").groupby("example"):
        methods = [method for method in NAMES if (tables["method"] == method).any()]
        figure = Figure(figsize=(11, 7.5), layout="constrained")
        axes = figure.subplots(len(ERRORS), len(SERIES), sharex=True, sharey="row")
        for row, (error, label), deltas in zip(axes, ERRORS.items(), shown[example]):
            row[0].set_ylabel(f"{label}\ndeltas = {deltas}")
            for (ax, p), (j, method) in product(zip(row, SERIES), enumerate(methods)):
                ax.boxplot(
                    [select(tables, method=method, deltas=deltas, p=p, T=T)[error] for T in ROWS],
                    positions=np.arange(len(ROWS)) + 0.36 * (j - (len(methods) - 1) / 2),
                    widths=0.3,
                    patch_artist=True,
                    manage_ticks=False,
                    boxprops={"facecolor": colours[method]},
                    medianprops={"color": "black"},
                    flierprops={"markersize": 2},
                )
            row[0].set_ylim(bottom=0)
        for top, bottom, p in zip(axes[0], axes[-1], SERIES):
            top.set_title(f"p = {p}")
            bottom.set_xticks(range(len(ROWS)), map(str, ROWS))
            bottom.set_xlabel("T")
        handles = [Patch(facecolor=colours[method], label=NAMES[method]) for method in methods]
        figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
        figure.suptitle(f"Example {example}")
        figure.savefig(folder / f"paper_example{example}_errors.png", dpi=90)
