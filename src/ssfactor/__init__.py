"""Probabilistic forecasts of many related time series."""
