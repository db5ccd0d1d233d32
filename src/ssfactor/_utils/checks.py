"""Checks of scalar arguments, and the one way to warn and to refuse for size."""

import os
import sys
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from ssfactor.exceptions import DataWarning, TooLargeError

_PACKAGE = str(Path(__file__).parents[1])
_LIMIT_VARIABLE = "SSFACTOR_MAX_GB"
MOST_STEPS = 1_000_000  # over a century of hours; steps are taken one by one, so more would look like a hang


def check_integer(name: str, value: Any, minimum: int = 0, *, also: str = "") -> int:
    """Return `value` as an int. `also` names the argument's other forms, for the message."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        other = f" or {also}" if also else ""
        raise ValueError(f"{name}={value!r} is not valid: use a whole number of at least {minimum}{other}.")
    return int(value)


def check_probability(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name}={value!r} is not valid: use a number between 0 and 1, such as 0.05.")
    return float(value)


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise ValueError(f"{name}={value!r} is not valid: use one of {', '.join(map(repr, choices))}.")
    return value


def check_steps(count: float, what: str) -> None:
    """Refuse a horizon that is a slip of the hand. `what` is the argument and its value."""
    if count > MOST_STEPS:
        raise TooLargeError(
            f"{what} is too far ahead: a forecast has at most {MOST_STEPS:,} periods. Ask for fewer."
        )


def check_rng(seed: Any, name: str = "rng") -> np.random.Generator:
    """A generator that can spawn others. One that cannot, such as a RandomState, seeds a new one."""
    try:
        rng = seed if isinstance(seed, np.random.RandomState) else np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name}={seed!r} is not valid: use a whole number of at least 0, a NumPy Generator or "
            "RandomState, or None."
        ) from None
    if isinstance(rng, np.random.Generator) and rng.bit_generator.seed_seq is not None:
        return rng
    return np.random.default_rng(int.from_bytes(rng.bytes(16), "little"))


def check_memory(n_floats: float, what: str, alternative: str, *, whole_machine: bool = False) -> None:
    """Refuse, before anything is allocated, more than the limit: unless set, 4 GB or the `whole_machine`."""
    setting = os.environ.get(_LIMIT_VARIABLE, _machine_gb() if whole_machine else 4)
    try:
        limit = float(setting)
    except ValueError:
        raise ValueError(f"{_LIMIT_VARIABLE}={setting!r} is not valid: use a number of gigabytes.") from None
    size = 8 * float(n_floats) / 1e9
    if size > limit:
        raise TooLargeError(
            f"{what} would take {size:,.1f} GB of memory, over the limit of {limit:g} GB. {alternative} "
            f"The environment variable {_LIMIT_VARIABLE} sets the limit."
        )


@cache
def _machine_gb() -> float:
    """Its memory, or a container's share of it; infinite where the system does not say."""
    sizes = [np.inf]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return round(min(sizes) / 1e9, 1)


def listing(items: Iterable[Any], most: int = 5) -> str:
    """The first few items, for a message."""
    names = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def printable(name: Any) -> str:
    """A name without the control characters by which a terminal could be steered."""
    return "".join(c if c.isprintable() else " " for c in str(name))


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
