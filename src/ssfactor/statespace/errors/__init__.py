"""The errors, given their parameters: volatility, skew and tails, outliers and breaks."""
