"""The model's terms, each in a folder with its parameters, fit, state and lines in the summary."""
