"""The regression, given its coefficients: the future of regressors that the user does not supply."""
