"""Parameter uncertainty. Only `nuts` and `inference_data` import PyMC or ArviZ."""
