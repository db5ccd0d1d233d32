"""Series of a lower frequency: their bridge to the faster ones, and periods of unequal length."""
