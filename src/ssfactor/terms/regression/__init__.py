"""The linear regression on regressors, smooth seasons and lags, and the regressors' own future."""
