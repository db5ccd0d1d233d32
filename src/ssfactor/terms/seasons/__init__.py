"""Patterns that repeat with the day, the week or the year."""
