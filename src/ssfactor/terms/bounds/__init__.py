"""The values that each series can take."""
