"""Local time across a change of the clocks."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ssfactor._utils.checks import warn

HOUR = pd.Timedelta(hours=1)
# Hours from UTC, for the abbreviations that mean one thing.
OFFSETS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3,
    "AEST": 10, "AEDT": 11, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip
_ABBREVIATED = {
    "GMT/BST": "Europe/London",
    "CET/CEST": "Europe/Brussels",
    "EET/EEST": "Europe/Athens",
    "EST/EDT": "America/New_York",
    "CST/CDT": "America/Chicago",
    "MST/MDT": "America/Denver",
    "PST/PDT": "America/Los_Angeles",
    "AEST/AEDT": "Australia/Sydney",
    "WET/WEST": "Europe/Lisbon",
    "MEZ/MESZ": "Europe/Berlin",
}
# A zone for each widely used rule of summer time. An offset cannot tell Paris from Berlin, nor need it.
_ZONES = [
    *_ABBREVIATED.values(),
    *("Europe/Moscow", "America/Anchorage", "America/Halifax", "America/St_Johns", "America/Mexico_City"),
    *("America/Santiago", "America/Sao_Paulo", "Australia/Adelaide", "Pacific/Auckland", "Asia/Jerusalem"),
    "Africa/Cairo",
]


def check_zone(tz: Any) -> tzinfo | None:
    if tz is None or isinstance(tz, tzinfo):
        return tz
    try:
        ZoneInfo(tz)
        return pd.Timestamp(0, tz=tz).tz  # the kind of object that pandas makes, so that indexes are equal
    except (KeyError, OSError, TypeError, ValueError):
        raise ValueError(f"tz={tz!r} is not valid: use a name such as 'Europe/Paris' or 'UTC'.") from None


def named_zone(names: list) -> tzinfo | None:
    """The zone with summer time that a column's name gives, as in "Time (CET/CEST)"."""
    for word in re.findall(r"[A-Z]\w+/[A-Z]\w+", str(names)):
        with suppress(ValueError):
            return check_zone(_ABBREVIATED.get(word, word))
    return None


def guessed_zone(fits: Callable[[str], Any]) -> str | None:
    if zone := next(filter(fits, _ZONES), None):
        warn(
            f"The clocks change as in {zone}, so that time zone was used. "
            f"Set tz={zone!r} to confirm this, or name another."
        )
    return zone


def with_offsets(instants: pd.DatetimeIndex, offsets: pd.TimedeltaIndex, tz: Any) -> pd.DatetimeIndex:
    """In `tz`, or else in a zone whose clocks show the times as they were written."""
    if tz or offsets.nunique() == 1:
        return instants.tz_convert(tz or timezone(offsets[0].to_pytimedelta()))
    clock = instants.tz_localize(None) + offsets
    if clock.is_normalized:
        return clock  # local days, which UTC would space unevenly
    zone = guessed_zone(lambda zone: (instants.tz_convert(zone).tz_localize(None) == clock).all())
    if zone is None:
        warn(
            "The offset from UTC changes, so the times were converted to UTC, in which a daily cycle shifts. "
            "Set tz to the name of the time zone to keep local time."
        )
    return instants.tz_convert(zone or "UTC")


def local_midnights(dates: pd.Index) -> pd.Index:
    """Days that were stored as the instant, in UTC, at which they begin: in a zone where they do."""
    if (
        not isinstance(dates, pd.DatetimeIndex)
        or str(dates.tz or "UTC") != "UTC"
        or dates.hour.nunique() != 2
    ):
        return dates
    instants = dates.tz_localize(None).tz_localize("UTC")
    zone = guessed_zone(lambda zone: instants.tz_convert(zone).is_normalized)
    if zone is None:
        return dates
    days = instants.tz_convert(zone)
    return days if dates.tz else days.tz_localize(None)


def is_plain_time(dates: pd.Index) -> bool:
    return isinstance(dates, pd.DatetimeIndex) and dates.tz is None and not dates.is_normalized


def localize(clock: pd.DatetimeIndex, zone: Any, ids: pd.DataFrame, values: pd.DataFrame) -> pd.DatetimeIndex:
    """Local times as instants. A time that the clocks skip gives NaT, and must have no `values`."""
    summer = np.ones(len(clock), dtype=bool)
    early = clock.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    late = clock.tz_localize(zone, ambiguous=~summer, nonexistent="NaT")
    skipped = clock[early.isna() & values.notna().any(axis=1)]
    if len(skipped):
        raise ValueError(
            f"there are values at {skipped[0]}, which the clocks of {zone} skip: correct them, or "
            "set tz='UTC' to take the times as they stand."
        )
    # Of a series' two rows for one time, the earlier is in summer time.
    twice = early.notna() & (early != late)
    rows = ids[twice].assign(_clock=clock[twice])
    summer[twice] = ~rows.duplicated(keep="last" if clock[0] > clock[-1] else "first")
    if len(lone := clock[twice][~rows.duplicated(keep=False)]):
        warn(f"{lone[0]} occurs twice in {zone}, but has one row. It was read as the first.")
    return early.where(summer, late)


def zone_that_repeats(time: pd.Timestamp) -> str | None:
    return next((zone for zone in _ZONES if time.tz_localize(zone, "NaT", "shift_forward") is pd.NaT), None)
