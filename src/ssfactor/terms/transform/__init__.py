"""Logs and differences that the model takes itself, and the way back to levels."""
