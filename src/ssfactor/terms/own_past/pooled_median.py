"""Median regressions for many series, each shrunk towards the panel's, and that towards zero."""

from typing import NamedTuple

import numpy as np

RIDGE = 5.0  # errors' worth of belief that a regressor does nothing; more series count as their root
OWN_RIDGE = 30.0  # and that a series is like the panel
SMALL_ERROR = 0.5  # of the usual: smaller ones count by their square, as in Huber's loss
LARGE_REGRESSOR = 25.0  # the most that its square counts for in its usual size
FOLDS = 4
_JITTER = 1e-9
_ROUNDS = 3  # of reweighted least squares


class MedianFit(NamedTuple):
    shared: np.ndarray  # k
    coef: np.ndarray  # p x k
    errors: np.ndarray  # p x n: each stretch of rows as the others foretell it


def pooled_median(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> MedianFit:
    """`x` is p x n x k, and the others are p x n. Errors are of about unit size."""
    p, n, k = x.shape
    squares = (x**2).reshape(-1, k)
    usual = weights.ravel() @ np.minimum(squares, LARGE_REGRESSOR) / weights.sum()
    # Beside errors of next to nothing the regressors are vast, and rounding would swamp a fixed prior.
    prior = np.diag(np.minimum(usual, 1) + _JITTER * (1 + weights.ravel() @ squares))
    folds = [slice(fold * n // FOLDS, (fold + 1) * n // FOLDS) for fold in range(FOLDS)]

    def solve(gram: np.ndarray, cross: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inverse = np.linalg.inv(gram + OWN_RIDGE * prior)
        passed_on = OWN_RIDGE * prior @ inverse  # the share of a series' evidence that is for the panel
        precision = (passed_on @ gram).sum(axis=0) + RIDGE * np.sqrt(p) * prior
        shared = np.linalg.solve(precision, (passed_on @ cross).sum(axis=0))
        return shared, shared + inverse @ (cross - gram @ shared)

    errors = y
    for _ in range(_ROUNDS):
        weighted = (x * (weights / np.maximum(np.abs(errors), SMALL_ERROR))[..., None]).mT
        grams = np.array([weighted[..., fold] @ x[:, fold] for fold in folds])
        crosses = np.array([weighted[..., fold] @ y[:, fold, None] for fold in folds])
        shared, coef = solve(grams.sum(axis=0), crosses.sum(axis=0))
        errors = y - (x @ coef)[..., 0]
    for fold, gram, cross in zip(folds, grams, crosses):
        others = solve(grams.sum(axis=0) - gram, crosses.sum(axis=0) - cross)[1]
        errors[:, fold] = y[:, fold] - (x[:, fold] @ others)[..., 0]
    return MedianFit(shared[:, 0], coef[..., 0], errors)
