"""Run forecasters through a plan: a job for each fit, here or on joblib's workers."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssfactor._utils.checks import check_choice, warn
from ssfactor._utils.threads import Note, in_parallel, recorded_warnings, threads_for
from ssfactor.data.panel import is_pandas
from ssfactor.evaluation.forecasters import Fit, Forecaster
from ssfactor.evaluation.peer_fits import TooSlowError
from ssfactor.evaluation.plan import Plan
from ssfactor.evaluation.quantiles import Shaped, judge_quantiles
from ssfactor.exceptions import OutlierWarning


class Run(NamedTuple):
    """One forecaster's forecasts."""

    moments: np.ndarray  # origins x (mean, sd, df) x horizons x series
    shaped: list[Shaped | None]  # for each origin
    fits: list[Fit]
    notes: list[Note]


class Failure(NamedTuple):
    status: str
    reason: str


def run_one(plan: Plan, name: str, forecaster: Forecaster, n_jobs: int | None, progress: bool | None) -> Run:
    """Errors are raised, and each distinct warning is given once."""
    if n_jobs is not None and not (pd.api.types.is_integer(n_jobs) and n_jobs):
        raise ValueError(f"n_jobs={n_jobs!r} is not valid: use a number of processes, -1 for all, or None.")
    check_choice("progress", progress, (None, True, False))
    run: Run = run_all(plan, {name: forecaster}, n_jobs, progress, _job)[name]
    for message, category in run.notes:
        warn(message, category)
    if lacking := np.sum(plan.scored & np.isnan(run.moments[:, 0])):
        warn(f"{lacking:,} forecasts are missing (NaN), so the scores leave those values out.")
    return run


def run_all(
    plan: Plan,
    forecasters: Mapping[str, Forecaster],
    n_jobs: int | None,
    progress: bool | None,
    job: Callable[..., Run | Failure],
) -> dict[str, Any]:
    from joblib import effective_n_jobs
    from tqdm import tqdm

    jobs = list(product(forecasters, plan.blocks))
    parts: dict[str, list[Any]] = {name: [] for name in forecasters}
    hidden = None if progress is None else not progress
    bar = tqdm(total=len(forecasters) * len(plan.origins), unit=" origins", disable=hidden, leave=False)
    tick = bar.update if effective_n_jobs(n_jobs) == 1 else None  # a worker cannot reach the bar

    def calls() -> Iterator[Callable[[], Run | Failure]]:
        for name, origins in jobs:
            bar.set_description(name)
            yield partial(job, forecasters[name], plan, origins, tick)

    with bar, threads_for(plan.panel.y.size):
        for outcome, (name, origins) in zip(in_parallel(calls(), n_jobs), jobs):
            parts[name].append(outcome)
            if not tick:
                bar.update(len(origins))
    return {name: _joined(runs) for name, runs in parts.items()}


def tolerant_job(*arguments: Any) -> Run | Failure:
    try:
        return _job(*arguments)
    except MemoryError as error:
        return Failure("too large", str(error))
    except TooSlowError as error:
        return Failure("too slow", str(error))
    except Exception as error:
        return Failure("failed", f"{type(error).__name__}: {error}")


def _job(forecaster: Forecaster, plan: Plan, origins: range, tick: Callable[[], Any] | None) -> Run:
    recorded = []
    with recorded_warnings() as notes, threads_for(plan.panel.y.size):
        fit, forecasts = forecaster(plan, origins)
        for origin, forecast in zip(origins, forecasts):
            recorded.append(_record(plan, origin, *forecast))
            if tick:
                tick()
    moments, shaped = zip(*recorded)
    return Run(np.array(moments), list(shaped), [fit], notes)


def _record(
    plan: Plan, origin: int, mean: Any, sd: Any, df: Any = None, quantile: Any = None
) -> tuple[np.ndarray, Shaped | None]:
    """A forecast's moments at the horizons. Its quantiles are judged at once, as it is too large to keep."""
    steps = plan.steps(origin)
    rows = np.minimum(plan.horizons, steps) - 1  # horizons beyond the data are never scored
    series = plan.series

    def table(name: str, given: Any) -> np.ndarray:
        """horizons x series, matched by name where the names are there."""
        if is_pandas(given):
            names = given.axes[-1]
            if not names.equals(series) and set(names) == set(series):
                given = given.reindex(series, axis=given.ndim - 1)
        values = np.asarray(given, dtype=float)
        by_step = values.reshape(-1, 1) if len(series) == 1 else values
        try:
            return np.broadcast_to(by_step, (steps, len(series)))[rows]
        except ValueError:
            raise ValueError(
                f"The forecaster gave a {name} of shape {values.shape}. Use {steps} step(s) x {len(series)} "
                "series, a value for each series, or one number."
            ) from None

    sd = table("sd", sd)
    df = table("df", np.inf if df is None else df)
    if (sd < 0).any():
        raise ValueError(f"The forecaster gave sd={np.nanmin(sd):g}: use values of at least 0.")
    if not (df > 2).all():
        raise ValueError(f"The forecaster gave df={df.min():g}, which has no variance: use over 2.")
    moments = np.array([table("mean", mean), sd, df])
    if not callable(quantile):
        return moments, None
    actual = plan.actual[origin - plan.start]
    unit = np.nan_to_num(plan.scale, nan=1)
    # With the origin as its seed, the result is the same however the origins are shared out.
    shaped = judge_quantiles(
        lambda q: table("quantile", quantile(q)), actual, moments, plan.alpha, unit, origin
    )
    if shaped:
        plan.check_memory(40)
    return moments, shaped


def _joined(parts: list[Any]) -> Run | Failure:
    for part in parts:
        if isinstance(part, Failure):
            return part
    moments, shaped, fits, each_notes = zip(*parts)
    # Each distinct warning once, and one for all wild values, which differ from origin to origin.
    notes = list(dict.fromkeys(chain(*each_notes)))
    wild = [message for message, category in notes if category is OutlierWarning]
    if len(wild) > 1:
        notes = [note for note in notes if note[1] is not OutlierWarning]
        text = f"{wild[0]} Later fits and origins gave {len(wild) - 1:,} more such warning(s)."
        notes.append((text, OutlierWarning))
    return Run(np.concatenate(moments), list(chain(*shaped)), list(chain(*fits)), notes)
