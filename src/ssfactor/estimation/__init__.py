"""From a standardised panel to parameters: the automatic choices, the start, and the three methods."""
