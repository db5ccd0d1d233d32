"""Gao and Tsay's estimator and its refinements, on arrays."""
