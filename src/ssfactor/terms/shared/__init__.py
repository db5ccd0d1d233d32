"""What the errors of all series share: a level, and correlations that move."""
