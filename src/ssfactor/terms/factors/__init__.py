"""The factors and the noise: their number, their start from the paper's pipeline, and EM."""
