"""Before format 4, a bridge had no terms by period."""

import numpy as np

from ssfactor.storage.old_model import OldModel, record


def add_period_terms(old: OldModel) -> None:
    """They add nothing, so the history that they read is all zeros."""
    for bridge in old.each("Bridge"):
        if bridge["terms"] is not None:
            continue
        series = old.array(bridge["series"])
        slower = [a for a in old.each("Settings")[0]["aggregation"] if a["fields"]["series"] in series]
        J, rows = old.array(bridge["weights"]).shape
        own = old.put(np.zeros((J, 0)))
        coef = old.put(np.zeros((J, 1)))
        bridge["terms"] = record("PeriodTerms", aggregations=slower, seasons=[], own=own, coef=coef)
        for mark in old.each("Mark"):
            mark["periods"] = old.put(np.zeros((rows, 2 * J + old.array(mark["z"]).shape[1])))
