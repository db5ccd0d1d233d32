"""Local time across a change of the clocks."""

import re
from collections.abc import Callable
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ssfactor._utils.checks import warn

# One zone for each widely used rule of summer time. An offset cannot tell Paris from Berlin, nor need it.
_ZONES = [
    *(f"Europe/{city}" for city in ("London", "Brussels", "Athens", "Moscow")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Anchorage", "Halifax")),
    *(f"America/{city}" for city in ("St_Johns", "Mexico_City", "Santiago", "Sao_Paulo")),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "Asia/Jerusalem", "Africa/Cairo"),
]
_PAIRS = {
    "GMT/BST": "Europe/London",
    "WET/WEST": "Europe/Lisbon",
    "CET/CEST": "Europe/Brussels",
    "MEZ/MESZ": "Europe/Berlin",
    "EET/EEST": "Europe/Athens",
    "EST/EDT": "America/New_York",
    "CST/CDT": "America/Chicago",
    "MST/MDT": "America/Denver",
    "PST/PDT": "America/Los_Angeles",
    "AEST/AEDT": "Australia/Sydney",
}
_HOUR = pd.Timedelta(hours=1)


def check_zone(tz: str | tzinfo | None) -> tzinfo | None:
    if tz is None or isinstance(tz, tzinfo):
        return tz
    try:
        ZoneInfo(tz)
        return pd.Timestamp(
            0, tz=tz
        ).tz  # the kind of object that pandas makes, so that indexes compare equal
    except (KeyError, OSError, TypeError, ValueError):
        raise ValueError(f"tz={tz!r} is not valid: use a name such as 'Europe/Paris' or 'UTC'.") from None


def named_zone(name: str) -> tzinfo | None:
    """The zone with summer time that a column's name gives, as in "Time (CET/CEST)"."""
    for word in re.findall(r"[A-Z]\w+/[A-Z]\w+", name):
        try:
            return check_zone(_PAIRS.get(word, word))
        except ValueError:
            continue
    return None


def zone_of_offsets(instants: pd.DatetimeIndex, clock: pd.DatetimeIndex) -> str:
    """A zone in which every instant shows the file's own clock."""
    for zone in _ZONES:
        if all(
            instants[rows].tz_convert(zone).tz_localize(None).equals(clock[rows]) for rows in np.s_[:1, :]
        ):
            warn(
                f"The offset from UTC changes as in {zone}, so that time zone was used. "
                f"Set tz={zone!r} to confirm this, or name another."
            )
            return zone
    warn(
        "The offset from UTC changes, so the times were converted to UTC, in which a daily cycle shifts. "
        "Set tz to the name of the time zone to keep local time."
    )
    return "UTC"


def zone_that_repeats(stamp: pd.Timestamp) -> str | None:
    """A zone whose clocks show this time twice."""
    twice = (
        z for z in _ZONES if stamp.tz_localize(z, ambiguous="NaT", nonexistent="shift_forward") is pd.NaT
    )
    return next(twice, None)


def warn_of_skipped_hour(dates: pd.DatetimeIndex) -> None:
    """Point out an hour that sorted times with no zone lack just where clocks go forward."""
    steps = dates[1:] - dates[:-1]
    if len(steps) < 2 or steps.min() > _HOUR:
        return
    gaps = dates[1:][steps == steps.min() + _HOUR] - _HOUR
    for zone in _ZONES if len(gaps) else ():
        skipped = gaps.tz_localize(zone, ambiguous=np.ones(len(gaps), dtype=bool), nonexistent="NaT").isna()
        if skipped.any():
            warn(
                f"The times skip the hour from {gaps[skipped][0]}, as clocks do in some time zones. "
                f"If it is no gap, set tz={zone!r} or another."
            )
            return


def localize(
    clock: pd.DatetimeIndex,
    zone: tzinfo,
    series: np.ndarray | None,
    values: np.ndarray,
    place: Callable[[int], str],
) -> pd.DatetimeIndex:
    """Local times as instants. A time that the clocks skip gives NaT, and must have no values."""
    summer = np.ones(len(clock), dtype=bool)
    early, late = (clock.tz_localize(zone, ambiguous=flags, nonexistent="NaT") for flags in (summer, ~summer))
    for row in np.flatnonzero(early.isna()).tolist():
        if not np.isnan(values[row]).all():
            raise ValueError(
                f"{place(row)} has values at {clock[row]}, which the clocks of {zone} skip: correct it, or "
                "set tz='UTC' to take the times as they stand."
            )
    twice = np.flatnonzero(early.notna() & (early != late))
    if not len(twice):
        return early
    # Of a series' two rows for one time, the earlier is in summer time.
    rows = pd.DataFrame({"clock": clock[twice], "series": 0 if series is None else series[twice]})
    summer[twice] = ~rows.duplicated(keep="last" if clock[0] > clock[-1] else "first")
    if (lone := ~rows.duplicated(keep=False).to_numpy()).any():
        first = int(twice[lone.argmax()])
        warn(f"{place(first)} has {clock[first]}, which occurs twice in {zone}. It was read as the first.")
    return early.where(summer, late)
