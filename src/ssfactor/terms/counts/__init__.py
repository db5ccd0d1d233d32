"""Sparse counts: a rate for each slow mover, and a distribution for counts."""
