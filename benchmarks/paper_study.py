"""Rerun Gao and Tsay's simulation study, and write its tables to paper_study.md.

    python benchmarks/paper_study.py --jobs 2 --replications 100

Each cell's replications are kept in a file of their own, so an interrupted run resumes and the methods
can be run apart. The report covers whatever is in the output folder. After changing an estimator,
pass --fresh.
"""

import argparse
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from paper_report import DELTAS, HEADING, ROWS, SERIES, draw_box_plots, report
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import ssfactor as ssf
from ssfactor.paper.counting import bai_ng_count, ratio_count
from ssfactor.paper.designs import SimulatedPanel
from ssfactor.paper.regression import refit, residuals


@dataclass(frozen=True)
class Cell:
    study: str
    example: int
    deltas: tuple[float, float]
    p: int
    T: int
    design: int | None = None  # seeds the parameters; by default each replication draws its own

    @property
    def name(self) -> str:
        design = "" if self.design is None else f"_design{self.design}"
        return f"{self.study}_ex{self.example}_{self.deltas[0]}_{self.deltas[1]}_p{self.p}_T{self.T}{design}"

    def rng(self, replication: int) -> np.random.Generator:
        return np.random.default_rng([zlib.crc32(self.name.encode()), replication])

    def simulate(self, replication: int) -> SimulatedPanel:
        return ssf.simulate_example(
            self.example,
            k_series=self.p,
            nobs=self.T,
            deltas=self.deltas,
            k_factors=0 if self.study == "white" else 3,
            rng=self.rng(replication),
            design_rng=self.design,
        )


TABLES = [Cell("tables", *values) for values in product((1, 2), DELTAS, SERIES, ROWS)]
WHITE = [Cell("white", 1, *values) for values in product(((0, 0), (0, 0.5)), (10, 50, 200), (300, 1000))]
WIDE = [Cell("wide", 1, deltas, 20_000, 500) for deltas in DELTAS]
SIZE = [Cell("size", 1, (0, 0), *shape) for shape in product((10, 50, 200), (300, 1000))]
CAUSES = [Cell("causes", 2, (0, 0), 150, T) for T in ROWS]
DESIGNS = [Cell("designs", 2, (0, 0), 150, 1000, design) for design in range(10)]
FIXED = [
    Cell("fixed", 1, deltas, p, 300, design)
    for (deltas, p), design in product((((0, 0), 200), ((0.5, 0.4), 150)), range(10))
]


def errors(panel: SimulatedPanel, coef: np.ndarray, loadings: np.ndarray, factors: np.ndarray) -> dict:
    return {
        "r": loadings.shape[1],
        "coef_error": np.linalg.norm(coef - panel.coef),
        "distance": ssf.subspace_distance(loadings, panel.loadings),
        "rmse": np.sqrt(np.mean((factors @ loadings.T - panel.common) ** 2)),
    }


def run_pipeline(cell: Cell, replication: int) -> dict:
    panel = cell.simulate(replication)
    est = ssf.fit_pipeline(panel.y, panel.z)
    others = {"s": est.k_spikes, "ratio": ratio_count(est.resid), "bai_ng": bai_ng_count(est.resid)}
    return errors(panel, est.coef, est.loadings, est.factors) | others


def run_model(cell: Cell, replication: int) -> dict:
    panel = cell.simulate(replication)
    res = ssf.FactorModel.gao_tsay(panel.y, panel.z).fit()
    return errors(panel, res.coef, res.loadings, res.factors.smoothed)


def run_size(cell: Cell, replication: int) -> dict:
    rng, shape = cell.rng(replication), (cell.T, cell.p)
    noise = {
        "normal": rng.standard_normal(shape),
        "t3": rng.standard_t(3, shape),
        "cauchy": rng.standard_cauchy(shape),
        "joint_t3": rng.standard_normal(shape) / np.sqrt(rng.chisquare(3, (cell.T, 1))),
    }
    return {name: int(ssf.white_noise_test(x, method="rank").reject) for name, x in noise.items()}


def run_causes(cell: Cell, replication: int) -> dict:
    """The paper's count after the Lasso, and after regressions that are told part of the truth."""
    panel = cell.simulate(replication)
    y, z = panel.y, panel.z
    return {
        "lasso": ssf.fit_pipeline(y, z).k_factors,
        "true_support": ssf.fit_pipeline(residuals(y, z, *refit(y, z, panel.coef != 0))).k_factors,
        "true_coef": ssf.fit_pipeline(y - z @ panel.coef.T).k_factors,
        "largest_phi": panel.phi.max(),
    }


METHODS: dict[str, tuple[Callable[[Cell, int], dict], list[Cell]]] = {
    "pipeline": (run_pipeline, TABLES + WHITE + WIDE + FIXED),
    "model": (run_model, TABLES + WHITE + WIDE),
    "size": (run_size, SIZE),
    "causes": (run_causes, CAUSES + DESIGNS),
}
# Replications relative to --replications: sizes need precision, and wide panels are slow.
SHARES = {"size": 5.0, "wide": 0.2, "designs": 0.3, "fixed": 0.5}


def run_cell(method: str, cell: Cell, replications: int, folder: Path) -> None:
    """Add the replications that the cell's file lacks."""
    path = folder / method / f"{cell.name}.csv"
    rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    wanted = range(len(rows), int(np.ceil(replications * SHARES.get(cell.study, 1.0))))
    if not wanted:
        return
    labels = {"study": cell.study, "example": cell.example, "p": cell.p, "T": cell.T, "design": cell.design}
    labels["deltas"] = "({:g}, {:g})".format(*cell.deltas)
    with threadpool_limits(1):
        rows += [labels | METHODS[method][0](cell, replication) for replication in wanted]
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    pd.DataFrame(rows).to_csv(partial, index=False)
    partial.replace(path)


def load(folder: Path) -> pd.DataFrame:
    paths = [(method, path) for method in METHODS for path in sorted((folder / method).glob("*.csv"))]
    if not paths:
        raise SystemExit(f"{folder} holds no results. Run at least one of --methods {' '.join(METHODS)}.")
    return pd.concat([pd.read_csv(path).assign(method=method) for method, path in paths], ignore_index=True)


def main() -> None:
    studies = sorted({cell.study for _, cells in METHODS.values() for cell in cells})
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replications", type=int, default=100, help="per cell (100; the paper has 500)")
    parser.add_argument("--jobs", type=int, default=1, help="processes, each with one thread (1)")
    parser.add_argument(
        "--methods", nargs="*", choices=METHODS, default=list(METHODS), help="all; with none, only report"
    )
    parser.add_argument("--studies", nargs="+", choices=studies, default=studies, help="all")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "output" / "paper")
    parser.add_argument(
        "--report", type=Path, default=Path(__file__).with_suffix(".md"), help="(paper_study.md)"
    )
    parser.add_argument("--figures", type=Path, help="folder for the box plots (the output folder)")
    parser.add_argument("--fresh", action="store_true", help="discard the chosen cells' stored results")
    args = parser.parse_args()
    if args.replications < 1:
        parser.error(f"--replications {args.replications} is not valid: use at least 1")

    tasks = [(m, cell) for m in args.methods for cell in METHODS[m][1] if cell.study in args.studies]
    if args.fresh:
        for method, cell in tasks:
            (args.output / method / f"{cell.name}.csv").unlink(missing_ok=True)
    running = Parallel(n_jobs=args.jobs, return_as="generator_unordered")(
        delayed(run_cell)(method, cell, args.replications, args.output) for method, cell in tasks
    )
    for _ in tqdm(running, total=len(tasks), unit="cell"):
        pass
    results = load(args.output)
    args.report.write_text(f"{HEADING}\n\n{report(results)}\n", "utf-8")
    print(f"Wrote {args.report}")
    draw_box_plots(results, args.figures or args.output)


if __name__ == "__main__":
    main()
