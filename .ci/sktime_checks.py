"""Run all of sktime's own checks of a forecaster. They take too long for the tests."""

import warnings

from sktime.utils.estimator_checks import check_estimator

from ssfactor.sktime import FactorForecaster

warnings.simplefilter("ignore")
results = check_estimator(FactorForecaster, verbose=False)
failed = {name: outcome for name, outcome in results.items() if outcome != "PASSED"}
for name, outcome in failed.items():
    print(name, repr(outcome)[:300])
print(f"{len(results) - len(failed)} of {len(results)} checks passed")
raise SystemExit(bool(failed))
