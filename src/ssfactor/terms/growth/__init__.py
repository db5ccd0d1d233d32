"""Growth or decay that compounds."""
