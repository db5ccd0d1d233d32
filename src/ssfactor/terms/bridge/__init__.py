"""The regression of each slower series on the faster ones."""
