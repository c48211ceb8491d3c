"""How measurements stray from the model: by the chance of counting, from week to week, and by drift.

The unknowns describe the log's end. Drift is a random walk back from there, so old weeks say less about the present,
while a sudden change at an opening or an outage keeps its weight.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize

from evagents.base.arrays import Floats
from evagents.calibration.fit import priors
from evagents.calibration.measured.history import WEEK
from evagents.calibration.measured.targets import Target

_BELIEFS = np.array([priors.SCATTER, priors.DRIFT])


class Noise:
    """The covariance over the periods of each station's error, as a share of its typical use."""

    def __init__(self, target: Target) -> None:
        self._seen = seen = ~np.isnan(target.use).T
        diagonal, pairs = np.eye(seen.shape[1]), seen[:, :, None] & seen[:, None, :]
        self._counting = np.where(seen, (target.variance / target.typical**2).T, 1.0)[:, :, None] * diagonal
        self._is_log = bool(target.minutes.any())
        weeks = np.clip(target.minutes / WEEK, 1 / 3, 4)
        age = (target.edges.max() - target.edges.mean(axis=1)) / (4 * WEEK)
        self._parts = pairs * (diagonal / weeks), pairs * np.minimum.outer(age, age)
        self.scales = _BELIEFS[:, 0] * self._is_log
        """Of the scatter and the drift."""
        self._whitening = self._inverse_root(self.scales)

    def _inverse_root(self, scales: Floats) -> Floats:
        covariance = self._counting + sum(scale**2 * part for scale, part in zip(scales, self._parts, strict=True))
        return np.linalg.inv(np.linalg.cholesky(covariance))

    def whiten(self, columns: Floats) -> Floats:
        """From periods × stations × anything to a row per measurement, with independent errors of variance 1."""
        by_station = np.where(self._seen[:, :, None], columns.swapaxes(0, 1), 0.0)
        return (self._whitening @ by_station)[self._seen]

    def learn(self, errors: Floats) -> None:
        """Choose the scales by restricted likelihood, which leaves each station a constant error for free."""
        if not self._is_log or len(errors) < 3:
            return
        columns = np.stack([np.where(self._seen, errors.T, 0.0), self._seen], axis=2)
        measured = self._seen.any(axis=1)

        def surprise(logs: Floats) -> float:
            whitening = self._inverse_root(np.exp(logs))[measured]
            error, one = (whitening @ columns[measured]).transpose(2, 0, 1)
            weight = (one**2).sum(axis=1)
            misfit = (error**2).sum() - ((error * one).sum(axis=1) ** 2 / weight).sum() + np.log(weight).sum()
            belief = (((logs - np.log(_BELIEFS[:, 0])) / _BELIEFS[:, 1]) ** 2).sum()
            return float((misfit + belief) / 2 - np.log(np.diagonal(whitening, axis1=1, axis2=2)).sum())

        found = optimize.minimize(surprise, np.log(self.scales), bounds=[(-6, 1)] * 2, options={"ftol": 1e-4})
        self.scales = np.exp(found.x)
        self._whitening = self._inverse_root(self.scales)
