"""Run the terms over rows: fit them, filter with them, and take in new data."""
