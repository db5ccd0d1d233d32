"""The state-space form: filtering, estimation and forecast moments, on arrays."""
