"""Up to format 4, rules dealt with outliers, breaks, dormant series and closed weekdays. Accounts now do."""

from typing import Any

import numpy as np
from scipy import optimize

from ssfactor.storage.old_model import Fields, OldModel, record

# The jumps' onset, rate, stay and share; then the rests' stay. The second and the last jump take a doubt on.
_JUMPS = np.array([(0, 0, 0, 0.6), (-1, 0, 1, 0.01), (0.8, 0.8, 1, 0.15), (1, 1, 0.8, 0.14), (1, 1, 1, 0.1)])
_RESTS = np.array([0.5, 0.875, 0.98, 0.9999])
_RARE = 1e-5  # the hazard at which an error is a jump where the rules had an outlier
_NEVER = 2**30


def weigh_surprises(old: OldModel) -> None:
    (fit,) = old.each("Fit")
    p = old.length(fit["labels"]["fields"]["series"])
    rules = _arrays(old, fit.pop("screen"))
    dormancy = _arrays(old, fit.pop("dormancy"))
    closed = _closed_weekdays(old, p)
    patience = dormancy.get("patience", np.full((2, p), _NEVER))
    hazard = np.r_[_RARE * _JUMPS[:, 3], np.full(len(_RESTS), 1e-4)] * (1.0 if rules else 1e-200)
    accounts = {
        "onset": _JUMPS[:, 0],
        "rate": _JUMPS[:, 1],
        "stay": np.r_[_JUMPS[:, 2], _RESTS],
        "hazard": np.outer(hazard, np.ones(p)),
        "width": rules["spread"] * rules["limits"].min(axis=0) / 5.5 if rules else np.full(p, 1e50),
        "least_sd": np.fmax(rules["ordinary"], 0) / 5.5 if rules else np.zeros(p),
        "reach": rules.get("most_doubt", np.zeros(p)),
        "repeating": 1e-4 ** (1 / patience[1]),
        "floored": 1.0 * ((patience[0] < _NEVER) | closed.any(axis=0)),
        "closed": closed,
        "moving": dormancy.get("moving", np.zeros(p)),
        "constant": np.zeros(p, np.int64),
    }
    wanted = bool(rules) or closed.any()
    fit["accounts"] = _record(old, "Accounts", accounts, days=float(closed.any())) if wanted else None
    old.each("Track")[0].pop("events", None)
    for mark in old.each("Mark"):
        beliefs = _beliefs(rules, _arrays(old, mark.pop("watch")), closed)
        if runs := _arrays(old, mark.pop("runs")):
            beliefs["value"] = np.nan_to_num(runs["value"])
            beliefs["chance"][len(_JUMPS) :] = _resting(dormancy, runs)
        mark["beliefs"] = _record(old, "Beliefs", beliefs) if wanted else None


def _arrays(old: OldModel, found: Fields | None) -> dict[str, Any]:
    fields = found["fields"] if found else {}
    return {name: old.array(x) if isinstance(x, dict) else x for name, x in fields.items()}


def _record(old: OldModel, name: str, arrays: dict[str, np.ndarray], **others: float) -> Fields:
    return record(name, **{key: old.put(np.array(x)) for key, x in arrays.items()}, **others)


def _closed_weekdays(old: OldModel, p: int) -> np.ndarray:
    """They were among the effects."""
    for effect in old.each("DriverEffect"):
        closes = old.array(effect["closes"])
        if effect["driver"]["fields"]["kind"] == "calendar" and closes.size:
            effect["closes"] = old.put(closes[:, :0])
            if closes.any():
                return closes.T * 0.9999
    return np.zeros((1, p))


def _beliefs(rules: dict[str, Any], watch: dict[str, Any], closed: np.ndarray) -> dict[str, np.ndarray]:
    """A value that awaited the next becomes an excess of unknown size, with the variance that it had."""
    p = closed.shape[1]
    beliefs = {name: np.zeros(p) for name in ("rows", "level", "noise", "sd", "fresh", "value")}
    beliefs |= {name: np.zeros((len(_JUMPS), p)) for name in ("excess", "variance")}
    beliefs |= {name: np.zeros((len(_JUMPS) + len(_RESTS), p)) for name in ("chance", "ended", "counts")}
    if watch:
        pending = watch["pending"]
        account = np.where(rules["summed"], 1, len(_JUMPS) - 1), np.arange(p)
        beliefs["chance"][account] = pending != 0
        beliefs["excess"][account] = -pending * rules["summed"] * (watch["settling"] != 1)
        beliefs["variance"][account] = np.minimum(rules["doubt"] * abs(pending), rules["most_doubt"]) ** 2
        beliefs |= {"level": watch["shift"], "noise": watch["unrest"]}
    return beliefs | {"closed": closed, "storm": np.zeros(1)}


def _resting(dormancy: dict[str, Any], runs: dict[str, Any]) -> np.ndarray:
    """The chances of each rest that give most nearly the same chances of waking."""
    steps = 2 ** np.arange(8)
    chance = np.zeros((len(_RESTS), len(runs["value"])))
    for i, (value, length, gap) in enumerate(zip(runs["value"], runs["length"], runs["gap"])):
        kind = int(value != 0)
        if length >= dormancy["patience"][kind, i]:
            ends = np.r_[length, length + gap + steps]
            hazard = np.interp(ends, 2.0 ** np.arange(1, 25), dormancy["hazard"][kind])
            chance[:, i] = optimize.nnls(_RESTS ** (steps[:, None] - 1), np.exp(hazard[0] - hazard[1:]))[0]
    return chance / np.maximum(chance.sum(axis=0), 1)
