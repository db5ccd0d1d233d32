"""Run forecasters through a plan: a job for each fit, here or on joblib's workers."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from ssfactor._utils.checks import check_choice, warn
from ssfactor._utils.threads import Note, in_parallel, recorded_warnings, threads_for
from ssfactor.evaluation.dynamic_factors import TooSlowError
from ssfactor.evaluation.forecasters import Forecaster, Run, Tick
from ssfactor.evaluation.plan import Block, Plan
from ssfactor.evaluation.quantile_scores import QuantileScores
from ssfactor.exceptions import OutlierWarning


@dataclass(frozen=True)
class Failure:
    status: str
    reason: str


def check_running(n_jobs: Any, progress: Any, max_minutes: Any = None) -> None:
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs={n_jobs!r} is not valid: use a number of processes, -1 for all, or None.")
    check_choice("progress", progress, (None, True, False))
    if max_minutes is not None and not (isinstance(max_minutes, Real) and float(max_minutes) > 0):
        raise ValueError(f"max_minutes={max_minutes!r} is not valid: use a positive number, or None.")


def run_one(plan: Plan, name: str, forecaster: Forecaster, n_jobs: int | None, progress: bool | None) -> Run:
    """Errors are raised, and each distinct warning is given once."""
    run = run_all(plan, {name: forecaster}, n_jobs, progress, tolerant=False)[name]
    assert isinstance(run, Run)
    for message, category in run.notes:
        warn(message, category)
    if lacking := (np.isfinite(plan.actual / plan.scale) & np.isnan(run.mean)).sum():
        warn(f"{lacking:,} forecasts are missing (NaN), so the scores leave those values out.")
    return run


def run_all(
    plan: Plan,
    forecasters: Mapping[str, Forecaster],
    n_jobs: int | None,
    progress: bool | None,
    *,
    tolerant: bool = True,
) -> dict[str, Run | Failure]:
    from joblib import effective_n_jobs

    jobs = [(name, block) for name in forecasters for block in plan.blocks]
    parts: dict[str, list[Run]] = {name: [] for name in forecasters}
    failures: dict[str, Failure] = {}

    def in_turn(bar: Any) -> Iterator[Run | Failure]:
        for name, block in jobs:
            bar.set_description(name)
            yield failures.get(name) or _job(forecasters[name], plan, block, tolerant, bar.update)

    with (
        _bar(len(forecasters) * len(plan.origins), progress if jobs else False) as bar,
        threads_for(plan.panel.y.size),
    ):
        if effective_n_jobs(n_jobs) == 1:
            outcomes: Iterable[Run | Failure] = in_turn(bar)
        else:
            # Arrays derived from the plan are cheaper to make again than to send.
            calls = (partial(_job, forecasters[name], replace(plan), block, tolerant) for name, block in jobs)
            outcomes = in_parallel(calls, n_jobs)
        done = 0
        for outcome, (name, block) in zip(outcomes, jobs):
            if isinstance(outcome, Failure):
                failures.setdefault(name, outcome)
            else:
                parts[name].append(outcome)
            done += len(block.origins)
            bar.update(done - bar.n)
    return {name: failures.get(name) or _joined(parts[name]) for name in forecasters}


def _bar(total: int, show: bool | None) -> Any:
    from tqdm import tqdm

    return tqdm(total=total, unit=" origins", disable=None if show is None else not show, leave=False)


def _job(
    forecaster: Forecaster, plan: Plan, block: Block, tolerant: bool, tick: Tick = lambda _: None
) -> Run | Failure:
    with recorded_warnings() as notes, threads_for(plan.panel.y.size):
        try:
            run = forecaster(plan, block, tick)
        except Exception as error:
            if not tolerant:
                raise
            if isinstance(error, MemoryError | TooSlowError):
                return Failure("too large" if isinstance(error, MemoryError) else "too slow", str(error))
            return Failure("failed", f"{type(error).__name__}: {error}")
    run.notes = notes
    return run


def _joined(parts: list[Run]) -> Run:
    return replace(
        parts[0],
        mean=np.concatenate([part.mean for part in parts]),
        sd=np.concatenate([part.sd for part in parts]),
        df=np.concatenate([part.df for part in parts]),
        shaped=_joined_scores(parts),
        seconds=[seconds for part in parts for seconds in part.seconds],
        notes=_joined_notes(parts),
    )


def _joined_notes(parts: list[Run]) -> list[Note]:
    """Each distinct warning once, and one for all wild values, which differ from origin to origin."""
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    wild = [message for message, category in notes if category is OutlierWarning]
    if len(wild) < 2:
        return notes
    first = f"{wild[0]} Later fits and origins gave {len(wild) - 1:,} more such warning(s)."
    return [note for note in notes if note[1] is not OutlierWarning] + [(first, OutlierWarning)]


def _joined_scores(parts: list[Run]) -> QuantileScores | None:
    if len(parts) == 1 or not any(part.shaped for part in parts):
        return parts[0].shaped
    each = [part.shaped or QuantileScores.blank(part.mean.shape) for part in parts]
    return QuantileScores(*map(np.concatenate, zip(*each)))
