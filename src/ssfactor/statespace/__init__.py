"""What follows from given parameters: the collapse, the filter, the smoother and forecast moments."""
