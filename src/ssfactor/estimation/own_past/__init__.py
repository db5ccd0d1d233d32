"""Estimate what each series' own past says: lags, a moving level and a trend."""
