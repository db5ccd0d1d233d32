"""Estimate the errors' volatility and shape, and keep outliers from bending the other estimates."""
