"""A frozen model, that model with its rows, and what can be read from either."""
