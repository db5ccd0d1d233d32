"""Estimate the factors: their number, starting values, EM and the VAR."""
