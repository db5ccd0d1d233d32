"""The statistical choices behind a new fit, each with its reason.

A fitted model carries whatever decides its forecasts, so changing these changes no saved model. Guards
against rounding stay beside the arithmetic that needs them, and the paper's own constants in `pipeline/`.
"""

# Wild values, which estimation leaves out. Sizes are in units of a series' usual absolute error.

USUAL_CLIP = 6  # an error counts for at most this in the usual size, so that one outlier cannot set it
WILD = 20  # beyond this, one value would decide every test and estimate by itself
FAR_OUT = 4.0  # rare in ordinary times, so that many series this far out at once are an episode
EPISODE_SHARE = 0.2  # of the series, for a row to count as part of an episode
AFTERSHOCKS = 6  # rows on each side of a wild value over which its episode is followed

# Which seasons and own lags a model gets.

TEST_LEVEL = 1e-3  # low, as several tests are made and a plain panel should get the plain model
# In a large panel an effect may be certain and still not worth its coefficients. These are shares of the
# variance; a season's is higher, as faint calendar effects tend not to last.
LAGS_WORTH = 0.005
SEASON_WORTH = 0.05
ONE_SERIES_WORTH = 0.25  # one series gives the whole panel its terms only if it gains this much
MEAN_T_LIMIT = 3.5  # standard errors of a lag's mean t statistic: about TEST_LEVEL, for one of many lags
ROWS_PER_LAG = 10  # the first lags are lost as rows, so they may take a tenth of the sample
MOST_LAGS = 12  # consecutive ones: a year of months
SEASONAL_LAG_CYCLES = 4  # a seasonal lag costs one cycle of rows, so the sample must hold several
LONGEST_SEASONAL_LAG = 340  # admits a week of half-hours, but not a year of days
LONGEST_UNSEEN_SEASON = 24  # a short season gets its lags even if no fixed pattern shows: it may move
LONGEST_SECOND_CYCLE = 48  # two days of hours; the filter's cost with gaps grows with the longest lag
MUCH_LONGER = 2  # times the rows on which choices were made: the tests now see effects of half the worth

# Missing lags.

GAPPY_CELLS = 100  # within the lags' reach of a typical row: more are too dear to follow jointly
GAPPY_LAGS = 26  # with longer ones, a matrix of them for each series would take too much memory

# The priors of the regression.

MINNESOTA_VARIANCE = 0.5  # of the first own lag: wide enough for anything from white noise to a random walk
PRIOR_SERIES = 400  # enough to learn a prior from
PRIOR_TAIL = 5.0  # degrees of freedom of the prior over series: an unusual series is pulled less
PRIOR_ROUNDS = 15  # of empirical Bayes: a fixed number keeps the prior a smooth function of the data
FLAT = 1e-7  # the precision of a coefficient that is not shrunk: enough to settle collinear ones
MAX_LAG_ROOT = 1.0  # a series in levels may keep its unit root, but may not explode

# Robust weights.

LOCAL_DECAY = 0.9  # of the local variance, in both directions: about ten rows each way
LOCAL_SHARE = 0.7  # the local variance's share; the rest is the usual one, so that a lull cannot dominate
WEIGHT_TAILS = 5.0  # degrees of freedom of the Student weights, by which a large error counts for less
WEIGHT_HALF_LIFE = 0.5  # as a share of the sample: coefficients drift, so old rows count for less
EVENING = 3  # residuals of less weight than one over this are pulled in before the factors are sought

# How many factors, and their VAR.

MOST_FACTORS = 8  # that an automatic choice may return; the filter's cost is cubic in them
ROWS_PER_FACTOR = 12  # with fewer, the tests find factors in chance autocorrelation
SHORT_SAMPLE = 200  # rows, below which the tests for factors have little power
MILD_LEVEL = 0.03  # of the second test that a short sample gets, where missing a factor is the dearer error
LEADING_LEVEL = 1e-4  # of the test that a spike foretells the factors: strict, as it adds a state
MOST_FACTOR_ORDER = 4  # a year of quarters; the state grows with each
ROWS_PER_VAR_COEFFICIENT = 8  # in each equation, for an order to be considered at all
# Prior variances of a factor's coefficient on its own first lag, and on another factor's. The evidence
# picks a pair, so they run from next to free to next to zero.
VAR_OWN_VARIANCES = (1.0, 0.2, 0.04, 0.008, 0.001)
VAR_OTHER_VARIANCES = (0.2, 0.04, 0.008, 0.002, 0.0003)
# The cautious prior keeps each factor near an AR(1): a free first lag, and little else.
CAUTIOUS_FIRST_LAG, CAUTIOUS_OWN, CAUTIOUS_OTHER = 0.3, 0.004, 0.001
VAR_CAUTION = 0.15  # its head start in log-likelihood for each row and factor: a quarter of the variance

# EM's penalty.

LAG_ANCHOR = 0.1  # the share of the data's information with which own lags are held to their start
NOISE_ANCHOR = 2.0  # and the noise, in a panel of many series
ANCHOR_SERIES = 30  # the panel in which that anchor has half its weight: few series have few correlations
NOISE_FLOOR = 0.02  # of the median series' share of noise; a duplicate would otherwise get none
MOST_ROWS_USED = 0.8  # the share of a series' rows that its coefficients are taken to use up, at most
ROWS_PER_FREE_LOADING = 5  # a series with fewer rows for each coefficient has its loadings shrunk

# method="mle".

WARM_UP_GAIN = 1e-4  # EM hands over to BFGS once a step gains less log-likelihood than this
WARM_UP_STEPS = 200  # or after so many, as EM is slow near the maximum
MLE_GRADIENT = 1e-3  # the line search can run out of digits just short of BFGS's own tolerance of 1e-5

# The regressors' VAR.

MOST_EXOG_ORDER = 4  # as for the factors
MAX_EXOG_ROOT = 1 + 1e-7  # a trend has a unit root, and must keep it

# Volatility. Sizes are again in units of a series' usual absolute error.

# The moving averages: a fast and a medium one of errors in the turbulent direction, the same of those
# against it, and a slow one of all.
VOLATILITY_DECAYS = (0.6, 0.9, 0.6, 0.9, 0.98)
VOLATILITY_SIDES = (1, 1, -1, -1, 0)
VOLATILITY_CLIP = 6.0  # no error counts for more than this many times the recent size of errors
VOLATILITY_FLOOR = 0.02  # an average can always recover from a run of zeros
LEAST_CONSTANT_WEIGHT = 0.02  # so that no lull takes the scale to zero
# All series share the few parameters, so some of them over the latest rows are plenty.
VOLATILITY_SERIES = 150
VOLATILITY_ROWS = 1500
VOLATILITY_ERRORS = 75_000  # among those, along evenly spaced diagonals
FEWEST_VOLATILITY_ROWS = 24  # with fewer, clustering cannot be told from chance
BEYOND_GAUSSIAN = 12  # about ten standard deviations: one such error settles that the tails are heavy
# Weights and degrees of freedom that stand for clustering, for heavy tails, and for both. They are fixed,
# so that the test against a constant Gaussian has nothing to overfit.
VOLATILITY_ALTERNATIVES = (
    ([6, 0, 1, 0, 1, 0, 0, 1, 0, 1, 0], 20.0),
    ([1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], 8.0),
    ([4, 1, 2, 1, 2, 4, 1, 1, 1, 1, 2], 8.0),
)
SKEW_EVIDENCE = 4  # standard errors of the panel's third moment, which call for a shape too
VOLATILITY_EVIDENCE = 2  # standard errors by which one of them must beat it
DF_RANGE = (3.0, 200.0)  # the variance must exist, and beyond the top Student's t is a Gaussian
CALIBRATED_STEPS = 24  # at least so many steps ahead get a width of their own; later ones take the last
FEWEST_CALIBRATION_ERRORS = 20  # fewer say nothing of a scale, let alone a shape

# Whether series wander, judged on their slowest cosines.

WANDER_COSINES = 120  # enough to tell a level that moves from slow noise; faster ones say nothing of it
SETTLING_RATES = (0.0, 0.5, 0.8, 0.9)  # autocorrelations that lags and factors describe well
WANDER_CLIP = 4.0  # usual sizes; an outlier whitens the spectrum, and would hide a moving level
ONE_SERIES_WANDERS = 6.0  # the log Bayes factor, beyond the log of the number of series, that settles it
LEVELS_SHARE = 0.75  # of the series that are never negative, for a panel to count as one of levels
PERSISTENT, RETURNING = 0.5, -1.0  # the typical autocorrelation, and log Bayes factor, of a panel for lags
SLOW_PERIOD = 16  # rows: longer waves are the slow ones
SLOW_EXCESS = 0.1  # the share by which a panel's own slow waves must exceed white noise's to matter
PANEL_WANDERS = 0.5  # the share of wandering series from which all get a moving level

# The factors beside own memory.

FACTOR_ROWS = 1500  # the latest: the one-step errors' covariance needs no more, and it drifts
NOISE_EXCESS = 2.0  # times the usual variance: beyond it a series' noise is raised to what it has lately been
INNOVATION_ROOT = 0.9  # the memory adds the factors up, so one that lasted would bend the trend for good
VAR_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)  # of the factors' forecast, among which the best is kept

# The smoothers among which a series' memory is averaged.

MEMORY_RATES = (0.5, 0.8, 0.95, 0.985, 0.998)  # half-lives from one row to 350
SMOOTHERS = 128  # twice as many forecast no better
SHORTLIST = 40  # those that the panel favours, on which a wide panel's other series are scored
SMOOTHER_SERIES = 150  # enough to learn which the panel favours
SMOOTHER_ROWS = 1500  # the latest; older ones would have next to no weight
SMOOTHER_ORIGINS = 250  # neighbouring origins repeat each other
# For each part of a smoother: the chance that it has it, and the range of its variance against the others'.
NOISE_PART = (0.8, 0.1, 1.0)
LEVEL_PART = (0.7, 3e-4, 1.0)
PASSING_PART = (0.35, 0.05, 3.0)  # one for each rate
SLOPE_PART = (0.4, 1e-3, 3.0)
DRIFT_PART = (0.5, 1e-3, 1.0)  # against that of the level's shocks
SMOOTH_CHANCE, SMOOTH_NOISE = 0.35, 0.02  # running totals have a slope and next to no noise
FIXED_TREND = 0.03  # a line through noise has no shocks to its level, so the noise scales its drift
STEEP_CHANCE, STEEP = 0.15, 1e3  # a few drifts may be far larger than the noise
EVIDENT_DRIFT = 5.0  # standard errors, beyond which a drift is hardly shrunk
RATE_BALANCE = 0.7  # the power by which slow parts get smaller shocks, lest they swamp the fast
# The steps ahead that have a say: most of a year of months, and for faster rows more steps but less time.
MONTHLY_HORIZON, HORIZON_POWER, HORIZON_RANGE = 9, 0.4, (4, 200)
SCORED_STEPS = 4  # of them, evenly spread on a log scale
MOST_EVIDENCE = 200  # rows: no smoother is true, so even a long series does not settle on one
PRIOR_WORTH = 5  # series; the weight of the panel's mean score beside the shares that its series give
PANEL_EVIDENCE = 6  # series; they are correlated, so their mean score counts for only a few
SHARE_ROUNDS = 10  # of EM for those shares; stopping early keeps them smooth
SIZE_FLOOR = 0.3  # of the usual size, added to the local one so that a lull cannot dominate

# Seasonal patterns.

PATTERN_CYCLES = 4  # the shortest half-life of a cycle's weight
PATTERN_CLIP = 5.0  # usual deviations, beyond which a cycle's value counts for less
PATTERN_STRENGTHS = (0.03, 3000.0, 14)  # the grid of a pattern's variance over its estimate's
NO_PATTERN_CHANCE = 0.4  # before the panel has had its say
COMMON_PATTERN_SERIES = 5  # fewer have no common pattern worth borrowing
LEAST_PATTERN_SPREAD = 0.05  # the variance of a series' loading on the common pattern is at least this
PEAK_WIDTH = 15  # slots around a peak against which it must stand out
PATTERN_WORTH = 0.01  # the share of the noise's variance below which a cycle is left out
# How much of a change in the pattern is taken up, and how fast old cycles fade; besides, it may be fixed.
MOVING_SHARES, MOVING_DECAYS, FIXED_PATTERN_CHANCE = (0.3, 0.6, 1.0), (0.3, 0.55, 0.75, 0.9, 0.96), 0.25
MOVING_WORTH = 0.7  # a series' share from which a season is kept for its moving part alone
MOVING_CYCLES = 60  # the latest, on which that is scored
MOVING_EVIDENCE = 0.3  # of a row's: errors within a cycle move together
LONGEST_MOVING = 700  # rows; each is a state, and a week of quarter-hours still fits

# The errors' scale and shape. They are measured on forecasts from past origins.

SHAPE_SERIES = 400  # all series share the table
SHAPE_FORECASTS = 20_000  # origins times series, for each step
SHAPE_STEPS = 8  # that are measured, evenly spread on a log scale
SHAPE_HALF_LIFE = 0.35  # as a share of the sample
SCALE_CLIP = 4.0  # no error counts for more than this in the scale
SHAPE_CLIP = 8.0  # beyond this many scales lies the far tail, which must not move the body
SHAPE_LIMIT = 40.0  # and beyond this lie breaks, which say nothing of a shape
SHAPE_RIDGE = 100.0  # errors' worth of belief that the volatility alone has the scale right
SIZE_DECAY = 0.98  # that of the slow average of errors, against which the size is set
SIZE_CUSHION = 0.3  # of the usual error
SHAPE_KEYS = (-1.0, 0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1.0)
TAIL_ERRORS = 10.0  # beyond a quantile, for it to count as much as that of the wider pool
CLEAR_LEAN = (2.0, 4.0)  # standard errors between mean and median: from no lean to a clear one
SHORT_SAMPLE_ROWS = 4  # in-sample errors are too small by about this many rows' worth, for the choices made
SHAPE_WORTH = (
    4.0  # independent errors in each row of one series, over all steps; more series count as their root
)

# The robust filter. Sizes are in standard deviations of a cell's error.

WILD_LIMIT = 5.5  # 200 Gaussian series pass it in one row of 100,000, which leaves room for a misjudged scale
RARE, BEYOND_RARE = 4e-4, 1.25  # where tails are heavy, a wild value is so far beyond a quantile this rare
MOST_INFLUENCE = 0.4  # standard errors of other series' forecasts, by which a cell that passes may move them
SPARSE, SPARSE_ROOM = 0.25, 2.0  # a series this often at its least may reach twice its record unquestioned
NOTABLE = 3.0  # rare enough that STREAK of them on one side do not come by chance
STREAK = 3  # a break is to be followed within three rows
CROWD = EPISODE_SHARE
SETTLING = 24  # values, whose mean leaves little noise in a break's size, and in which most swings end
STIFF = 0.5  # a series that keeps less than this of a shock over as many rows needs help to follow a break
BEYOND_SWINGS = 4.0  # of its long-run standard deviation: a stiff series makes smaller swings by itself
ALARM = 12  # rows: at the rate of ordinary data errors, two seldom fall so close
PENDING_DOUBT = 0.75  # so that a 90% interval holds both the old level and the new, even with heavy tails
MOST_DOUBT = (
    10.0  # times a series' size, if it may have a floor: a slipped decimal, and no effect on the mean
)
SELDOM_NEGATIVE = 0.05  # the share of values below zero that may all be errors
MOST_LOG_DOUBT = 0.2  # in logs, where this much raises the mean by 2%
BREAK_UNREST, UNREST_FADING = 0.1, 0.8  # errors are larger for a while after a break, as after a launch
FAULT = 10.0  # times the usual change: a step or a spike that estimation must not see
ASIDE = (
    3.0  # times the range of the other values: some 15 deviations, which must not decide the kind of model
)
GROSS = 30.0  # times the range of the other values: no growth does that in two rows

# AR(1) errors and blocks.

MAX_AR1 = 0.995  # an error may all but wander
# Of the noise that the principal components leave. Without it a few series that repeat each other, such as
# a total and its parts, get next to none and make the factor their own.
AR1_NOISE_FLOOR = 0.8
AR1_RIDGE = 1e-4  # settles the coefficients that are tied or held at zero, and shrinks no other
HELD_AT_ZERO = 1e12  # the precision of a loading outside its series' blocks

# Series of a lower frequency. Their periods are the rows of a regression on the others.

BRIDGE_CORRELATES = 15  # the closest; the rest add outliers and no accuracy
CLOSENESS_POWER = 8  # of the correlation, as the prior variance: 0.7 counts for a seventh of 0.9
FACTOR_CLOSENESS = 0.05  # the least for a factor that is a cycle, against the closest column's
BRIDGE_SIGNALS = (0.01, 1e6, 33)  # the grid of the regression's variance over the noise's
BRIDGE_FOLDS = 8  # so that each fit has nearly all periods
BRIDGE_HALF_LIFE = 12  # periods, at least; with fewer the Lasso is not tried
BRIDGE_LAGS = (1, 2, 4)  # own periods: the last is a year of quarters
MIXED_LAGS = 6  # of the faster series; nowcasts look few rows ahead, and missing lags are dear here
