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
NEGLIGIBLE = 0.25  # a series with most errors below this is mostly one value, and has no wild ones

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
FEWEST_VOLATILITY_ROWS = 24  # with fewer, clustering cannot be told from chance
BEYOND_GAUSSIAN = 12  # about ten standard deviations: one such error settles that the tails are heavy
# Weights and degrees of freedom that stand for clustering, for heavy tails, and for both. They are fixed,
# so that the test against a constant Gaussian has nothing to overfit.
VOLATILITY_ALTERNATIVES = (
    ([6, 0, 1, 0, 1, 0, 0, 1, 0, 1, 0], 20.0),
    ([1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], 8.0),
    ([4, 1, 2, 1, 2, 4, 1, 1, 1, 1, 2], 8.0),
)
VOLATILITY_EVIDENCE = 2  # standard errors by which one of them must beat it
DF_RANGE = (3.0, 200.0)  # the variance must exist, and beyond the top Student's t is a Gaussian
CALIBRATED_COVERAGE = 0.9  # that the scale is set to give in the training data: the usual interval
CALIBRATED_STEPS = 24  # steps ahead that get a width of their own; later ones take the last
ROWS_PER_STEP = 10  # errors h steps ahead overlap, so each step needs this many rows to be trusted
FEWEST_CALIBRATION_ERRORS = 20  # fewer say nothing of the quantile at CALIBRATED_COVERAGE
SCALE_POWERS = (1.0, 0.8, 0.6, 0.4, 0.2)  # today's scale says less about later steps, so it may be damped
LEAST_RESCALING = 0.05  # a series fitted exactly in training must still get an interval
