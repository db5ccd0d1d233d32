"""Each series' own past, given its parameters: lags, own memory, and the filters that carry gaps in them."""
