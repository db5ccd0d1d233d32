"""The warnings and errors that a program may want to catch by class."""


class DataWarning(UserWarning):
    """The data is usable, but something about it affects the result."""


class ConvergenceWarning(UserWarning):
    """An estimate stopped short of its tolerance."""


class TooLargeError(MemoryError, ValueError):
    """A request was refused because it would not fit in memory."""


class SamplingWarning(UserWarning):
    """The posterior's draws may not be reliable: divergences, a high R-hat or a low effective sample size."""


class OutlierWarning(DataWarning):
    """The robust filter left a new or recent value out, or followed it as a break."""
