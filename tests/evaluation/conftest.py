import pandas as pd
import pytest

import ssfactor as ssf


@pytest.fixture
def panel():
    """Four monthly series and two regressors over 90 rows."""
    drawn = ssf.simulate_example(1, k_series=4, nobs=90, k_exog=2, k_factors=1, k_spikes=1, rng=0)
    index = pd.period_range("2000-01", periods=90, freq="M")
    return pd.DataFrame(drawn.y, index, list("abcd")), pd.DataFrame(drawn.z, index, ["u", "v"])


@pytest.fixture
def quick():
    """Options that make our model's fit short."""
    return {"k_factors": 1, "k_spikes": 1, "factor_order": 1, "own_lags": 1, "tolerance": 1e-2}
