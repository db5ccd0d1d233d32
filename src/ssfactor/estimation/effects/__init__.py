"""Estimate the regression: which regressors and seasons a series has, and their shrunk coefficients."""
