"""The model's terms, in the order in which they are fitted and described."""

from ssfactor.terms.bounds import term as bounds
from ssfactor.terms.bridge import term as bridge
from ssfactor.terms.counts import term as counts
from ssfactor.terms.effects import term as effects
from ssfactor.terms.errors import term as errors
from ssfactor.terms.factors import term as factors
from ssfactor.terms.growth import term as growth
from ssfactor.terms.interface import Term
from ssfactor.terms.launches import term as launches
from ssfactor.terms.own_past import term as own_past
from ssfactor.terms.regression import fit as regression
from ssfactor.terms.regression import gaps as regressors
from ssfactor.terms.seasons import term as seasons
from ssfactor.terms.shared import term as shared
from ssfactor.terms.surprises import rests
from ssfactor.terms.surprises import term as surprises
from ssfactor.terms.transform import term as transform
from ssfactor.terms.trend import term as trend

TERMS: list[Term] = [
    transform,
    regressors,
    # Outside the Kalman system.
    effects,
    growth,
    launches,
    # Zeros that are no part of what the later terms describe.
    rests,
    # The Kalman system. The first three choose their columns, and `factors` estimates all of them together.
    regression,
    trend,
    seasons,
    factors,
    bridge,
    # What the system's errors say.
    own_past,
    errors,
    surprises,
    bounds,
    counts,
    shared,
]
