"""Series that stand still for longer than is their habit."""
