"""The results' doors to parameter uncertainty."""

from ssfactor._track import Track


class ParameterUncertainty:
    """The part of `FactorResults` that no longer takes the estimates as known."""

    _track: Track
