"""Parameter uncertainty. Only `pymc_model`, `nuts` and `inference_data` import PyMC or ArviZ."""
