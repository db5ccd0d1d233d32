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
    """A new or recent value is so far from its forecast that it may be an error or a break."""
