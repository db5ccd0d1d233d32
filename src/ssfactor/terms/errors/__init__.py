"""The errors' size and shape, which set the intervals."""
