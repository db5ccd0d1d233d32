"""The statistical rules behind the defaults, each with what switches it off. `ablation.py` scores them.

A switch gives constants or functions of the package other values, by name.
"""

import numpy as np

NEVER = 1e12


def unchanged(first, *_):
    return first


def zeros_like_series(x, *_):
    return np.zeros(x.shape[1])


RULES = {
    # Extreme values in training.
    "extreme values are left out": {"EXTREME": NEVER},
    "jumps are taken out": {"STEP_SIZE": NEVER},
    "a shock in the last rows is left out": {"SHARED": 1.0},
    "gross errors do not set the units": {"gross_errors": lambda y, *_: np.zeros(y.shape, dtype=bool)},
    "far values do not choose the model": {"ASIDE": 30.0},
    # Weights.
    "turbulent rows count for less": {"LOCAL_SHARE": 0.0},
    "large errors count for less": {"WEIGHT_TAILS": 1e4},
    "old rows count for less": {"WEIGHT_HALF_LIFE": 1e3},
    "light cells do not decide the factors": {"LIGHT_WEIGHT": 1 / NEVER},
    "the weights' bias is undone": {"_skew_bias": lambda *_: 0.0},
    "rows with missing lags count for less": {"lag_weights": lambda *_: 1.0},
    # Own lags and smooth seasons.
    "seasonal lags": {"LONGEST_SEASONAL_LAG": 0},
    "the lags' prior has heavy tails": {"PRIOR_TAIL": 1e6},
    # Its gain shows in realtime.py, which is not among the suites.
    "the lags' centre picks its shrinkage": {
        "_shrunk_centre": lambda gram, score, minnesota: np.linalg.solve(gram + minnesota, score)[:, 0]
    },
    # Factors.
    "faint components of wide panels are noise": {"FAINT": 0.0},
    "a milder test in short samples": {"SHORT_SAMPLE": 0},
    "spikes that foretell are factors": {"LEADING_LEVEL": 0.0},
    "lags are refitted given the factors": {"with_lags_given_factors": unchanged},
    "a cautious VAR beside own lags": {"VAR_CAUTION": 0.0},
    "EM holds lags and noise near their start": {"LAG_ANCHOR": 0.0, "NOISE_ANCHOR": 0.0},
    "the noise has a floor": {"NOISE_FLOOR": 0.0},
    # Either of these two stands in for the other, so they are switched off together.
    "noisy series do not steer the others": {"with_present_noise": unchanged, "MOST_INFLUENCE": 1e6},
    "the VAR is scaled to its use": {"with_useful_factors": unchanged},
    "factors beside memory fade": {"INNOVATION_ROOT": NEVER},
    # The own past.
    "the own past is regressed on": {"LEAST_GAIN": NEVER},
    "series depart from the panel's regression": {"OWN_RIDGE": 1e6},
    "jumps recur": {"RECURRENCES": 30},
    # Slow movers, and what series share.
    "sparse counts have rates": {"SPARSE_ZEROS": 1.0},
    "the filter keeps counts that it foretells": {"FILTER_KEEPS": 0.0},
    "series share a level": {"FEWEST_SERIES": NEVER},
    # Which series get own memory.
    "positive panels get a level": {"LEVELS_SHARE": 2.0},
    "unless they clearly return": {"RETURNING": -NEVER},
    "slow factors are no level": {"_slow_by_themselves": lambda *_: True},
    "sharp seasons get patterns": {"has_sharp_season": lambda *_: False},
    # Smoothing gains and drift.
    "smoothers for running totals": {"SMOOTH_CHANCE": 0.0},
    "smoothers with a steep drift": {"STEEP_CHANCE": 0.0},
    "smoothers for a line through noise": {"FIXED_TREND": 0.0},
    "gains allow for moving seasons": {"_without_movement": lambda x, _, series: x[:, series]},
    "slow modes get smaller shocks": {"RATE_BALANCE": 1.0},
    "no series settles on one smoother": {"MOST_EVIDENCE": NEVER},
    "the panel's mean score counts": {"PANEL_EVIDENCE": 0},
    "faster rows are tuned further ahead": {"HORIZON_POWER": 0.0},
    "a quiet spell cannot dominate": {"SIZE_FLOOR": 1e-3},
    "growth may compound": {"CLEARLY_BETTER": 0.0},
    "only at a steady rate": {"STEADY_RANGE": NEVER},
    # Seasonal patterns.
    "cycles off the calendar are found": {"SEARCHES": 0},
    "patterns borrow from the panel": {"COMMON_PATTERN_SERIES": NEVER},
    "peaks are put back": {"_standing_out": np.zeros_like},
    "patterns move": {"LONGEST_MOVING": 0},
    "a season is kept for moving alone": {"MOVING_WORTH": 2.0},
    "faint patterns are left out": {"PATTERN_WORTH": -1.0},
    # Volatility, skew and tails.
    "errors up and down count apart": {"VOLATILITY_SIDES": (0,) * 5},
    "one error cannot swamp the volatility": {"VOLATILITY_CLIP": NEVER},
    "each series has its side of skew": {"_skew": zeros_like_series},
    "old errors shape less": {"SHAPE_HALF_LIFE": 1e3},
    "quantiles come from past errors": {"TAIL_ERRORS": NEVER},
    "widths follow size and step": {"SHAPE_RIDGE": NEVER},
    "short samples get wider intervals": {"SHORT_SAMPLE_ROWS": 0},
    "unsure gains widen them": {"GAINS_ERRORS": 0},
    # Surprises.
    "jumps are weighed": {"JUMP_HAZARD": 1e-200},
    # Series that start, pause or end.
    "resting zeros are left out of estimation": {"BY_CHANCE_ALONE": 1e-300},
    "young series borrow a season": {"FEWEST_LENDERS": NEVER},
    # Effects.
    "effects replace the linear model": {"_beats_linear": lambda *_: False},
    "a near tie multiplies": {"MULTIPLYING_FAVOUR": 0.0},
    "hours multiply only clearly": {"HOURLY_DOUBT": 0.0},
    "seasons are of the latest years": {"SEASON_YEARS": 1e3},
    "responses curve": {"KNOT_LEVELS": ()},
    "hourly numbers act in pairs": {"MOST_PARTNERS": 0},
    "the effects' evidence is discounted": {"CAUTION": 1.0},
    "a trend must clearly help": {"is_trend": lambda *_: False},
    "a random walk gets a quick drift": {"QUICK_GAIN": 0.0},
    "past regressors must foretell": {"FORETELLING": -NEVER},
    "days near a holiday have effects": {"MOST_WINDOWS": 0},
    "the data aligns weeks with holidays": {"SHIFT_EVIDENCE": NEVER},
    "blanks may mean zero": {"BLANK_SHARE": NEVER},
    "a trending regressor brings doubt": {"_TRENDING": NEVER},
    "closed rows are zero": {"CLOSED_SHARE": 2.0},
    "the filter skips noisy events": {"NOISY": NEVER},
    "seldom events get wider intervals": {"UNSEEN_SPREAD": 0.0},
    "errors follow the hour and the effects": {"PRIOR_CELLS": NEVER},
    # Slower series.
    "the bridge leans on its closest correlates": {"BRIDGE_CORRELATES": 10**6, "CLOSENESS_POWER": 2},
    "turbulent periods count for less in it": {"TURBULENT": NEVER},
    "slower series have own lags": {"BRIDGE_LAGS": ()},
    "nowcasts have fewer lags": {"MIXED_LAGS": 12},
}
