"""The steps of a fit and of a refit. `steps.fit_model` lists them in order."""
