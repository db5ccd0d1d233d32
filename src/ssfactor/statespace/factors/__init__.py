"""The factors, given their parameters: their VAR, the collapse to r observations, and their Kalman filter."""
