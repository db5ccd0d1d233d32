"""A regression on each series' own past, which corrects the filter's forecasts."""
