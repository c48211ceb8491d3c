"""The most probable unknowns of the smooth model, and their uncertainty by Laplace's approximation.

Each turn linearises the model and takes a Gauss–Newton step. The scales of the prior take a step of Fisher scoring on
the marginal likelihood. So does ε, since the joint mode would prefer whichever ε lets the other unknowns do most.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg

from evagents.base.arrays import Bools, Floats, ratio
from evagents.calibration.fit import priors
from evagents.calibration.fit.surrogate import EPSILON, POWER_PULL, SIZE_PULL, SmoothModel, State
from evagents.calibration.measured.noise import Noise
from evagents.calibration.measured.targets import Target

CHOICE = {"epsilon_min": EPSILON, "size_pull": SIZE_PULL, "power_pull": POWER_PULL}
CHOICE_BELIEFS = priors.EPSILON_MIN, priors.SIZE_PULL, priors.POWER_PULL
OWN, POWER_CLASS = 0, 1
"""The places of two of the scales."""
_DOUBT_AT_BOUND = 0.08
_LEAST_EPSILON_MIN, _NUDGE, _MOST_CURVATURE = 0.1, 0.05, 3.0
_TURNS_PER_LINEAR = 8
"""In a large city linearising takes far longer than the rest of a turn, so it serves for so many."""


class Part(NamedTuple):
    """A term of the prior's covariance: a scale squared, times R·Rᵀ over some of the unknowns."""

    among: slice
    root: Floats
    """R; a vector stands for a diagonal."""
    belief: priors.Belief


class Prior(NamedTuple):
    """The prior's covariance: a diagonal, and a full block for the field of demand."""

    diagonal: Floats
    field: slice
    block: Floats

    def after(self, rows: Floats) -> Floats:
        """These rows times the covariance."""
        product = rows * self.diagonal
        product[:, self.field] += rows[:, self.field] @ self.block
        return product


class Evidence(NamedTuple):
    """What the joint mode leaves out of the log evidence, as a parabola in log ε."""

    slope: float = 0.0
    curvature: float = 0.0
    found_at: float = 0.0


class Linear(NamedTuple):
    """The model linearised at one point, and all that a step needs of it."""

    log_jacobian: Floats
    jacobian: Floats
    """A row per whitened measurement; or per column of `basis`, where measurements outnumber the unknowns."""
    basis: Floats | None
    prior: Prior
    shift: Floats
    """What the evidence on ε adds to the prior's mean."""
    root: Floats
    reach: Floats
    """The root of the data's covariance, and their covariance with the unknowns."""
    own_variance: Floats
    """What remains of the variance of the stations' own pulls."""


class Posterior:
    """The state of a fit. `kept` gives the keys of choice that are not to be fitted."""

    def __init__(self, model: SmoothModel, target: Target, kept: Mapping[str, float]) -> None:
        most = model.most_use * target.up
        self._is_over = is_over = target.use > most
        variance = np.where(is_over, (_DOUBT_AT_BOUND * most) ** 2, target.variance)
        target = target._replace(use=np.minimum(target.use, most), variance=variance)
        self.model, self.target, self.noise = model, target, Noise(target)
        self._pace, self._heading = 1.0, np.zeros(model.unknowns)
        self.correction = np.ones(target.use.shape)
        """The agents' use over the smooth model's."""
        self.surprise, self._evidence = np.inf, Evidence()
        self._parts = _parts(model, target.existing)
        self._beliefs = np.array([part.belief for part in self._parts])
        self.scales = self._beliefs[:, 0].copy()
        self.leaning = np.zeros(len(model.plugs))
        """By how much an unmeasured station's own log pull differs from the average plug's."""
        self._oddness = np.ones(len(model.plugs))
        """Student's t as a normal whose variance differs between the stations."""
        self._mean, self._variance = np.zeros(model.unknowns), np.zeros(model.unknowns)
        for (key, place), (centre, deviation) in zip(CHOICE.items(), CHOICE_BELIEFS, strict=True):
            self._mean[place], self._variance[place] = (kept[key], 0.0) if key in kept else (centre, deviation**2)
        self._mean[EPSILON] = np.log(max(self._mean[EPSILON], _LEAST_EPSILON_MIN))
        self._variance[model.layout.demand.start] = priors.WEIGHT_POWER.deviation**2
        self._variance[model.layout.levels] = 3.0**2
        self._mean[model.layout.levels] = self._first_levels()
        self.unknowns = self._mean.copy()
        self._last: Linear | None = None
        self.state = self._solve(self.unknowns, None)

    def _first_levels(self) -> Floats:
        """The levels at which the measured stations together would be used as measured, if none were ever full."""
        use, tiny = self.target.use, 1e-6 / self.model.places.demand.sum()
        alone = copy.copy(self.model)
        alone.guests = np.zeros_like(alone.guests)
        unit = alone.solve(self._mean, self.target.up, np.full(len(use), np.log(tiny))).use / tiny
        total = np.maximum(np.nansum(use, axis=1), 1e-3 * (self.target.typical * ~np.isnan(use)).sum(axis=1))
        return np.log(total / np.maximum((unit * ~np.isnan(use)).sum(axis=1), 1e-9 * unit.sum(axis=1).max()))

    def _solve(self, unknowns: Floats, start: State | None) -> State:
        return self.model.solve(unknowns, self.target.up, unknowns[self.model.layout.levels], start)

    def _log_jacobian(self, unknowns: Floats, state: State) -> Floats:
        return self.model.offered_jacobian(unknowns, state) * self.model.carried_elasticity(state)[:, :, None]

    @property
    def _errors(self) -> Floats:
        aim = np.minimum(self.target.use, self._use_at_bound)
        return (aim - self.state.use * self.correction) / self.target.typical

    @property
    def _use_at_bound(self) -> Floats:
        """For stations near the highest load that is believed, about the agents' use at that load."""
        room = np.log(priors.MOST_LOAD / np.maximum(self.model.loads(self.state), 1e-300))
        most = self.state.use * self.correction * (1 + self.model.carried_elasticity(self.state) * room)
        return np.where(room < 0.3, most, np.inf)

    @property
    def at_bound(self) -> Bools:
        """The stations whose recent use was measured to be higher than any believable demand gives."""
        return np.asarray((self._is_over | (self.target.use > self._use_at_bound))[self.target.recent > 0].any(axis=0))

    @property
    def covariance(self) -> Floats:
        """Of the unknowns, after the last step."""
        if self._last is None:
            return np.diag(self._variance)
        prior = self._last.prior
        told = linalg.solve_triangular(self._last.root, self._last.reach, lower=True, check_finite=False)
        covariance = np.diag(prior.diagonal) - told.T @ told
        covariance[prior.field, prior.field] += prior.block
        return covariance

    @property
    def average_own(self) -> float:
        """The own log pull of the average measured plug, which is what an unmeasured station gets."""
        measured = self.target.measured
        pulls = np.exp(self.unknowns[self.model.layout.own][measured])
        return float(np.log(np.average(pulls, weights=self.model.plugs[measured])))

    def correct(self, correction: Floats, weight: float) -> None:
        """Move towards a new correction, and note by what share of the use the agents differed from the model."""
        before = self.state.use * self.correction
        self.correction = self.correction ** (1 - weight) * correction**weight
        self.state = self._solve(self.unknowns, self.state)
        self.surprise = float(np.abs(self.state.use * correction - before).sum() / before.sum())

    def lean_towards(self, factors: Floats) -> None:
        """Give the unmeasured stations the own pulls at which their recent use changes by these factors."""
        recent, free = self.target.recent, self.target.existing & ~self.target.measured
        goal = recent @ self.state.use * factors
        for turn in range(6):
            use = recent @ self.state.use
            miss = np.log(ratio(goal, use, 1.0)) / (recent @ self.model.carried_elasticity(self.state))
            self.leaning = np.clip(self.leaning + free * np.clip(miss, -0.5, 0.5), -2, 2)
            self._step(turn, learn=False)
            self.state = self._solve(self.unknowns, self.state)

    def improve(self, turns: int, *, learn: bool = True) -> None:
        """Take steps until they are small. With `learn`, the scales of the prior and of the noise move too."""
        self._heading = np.zeros_like(self._heading)
        for turn in range(turns):
            if learn and turn % 6 == 3:
                self.noise.learn(self._errors)
            if self._step(turn, learn=learn) < 0.01 and (turn >= 3 or not learn):
                break

    def _data(self, jacobian: Floats, basis: Floats | None) -> Floats:
        """The measurements as the linear model sees them: what the unknowns, less their mean, must explain."""
        errors = self.noise.whiten(self._errors[:, :, None])[:, 0]
        return (errors if basis is None else basis.T @ errors) + jacobian @ (self.unknowns - self._mean)

    def _linearise(self, learn: bool) -> Linear:
        log_jacobian = self._log_jacobian(self.unknowns, self.state)
        weight = (self.state.use * self.correction / self.target.typical)[:, :, None]
        jacobian, wider, basis = self.noise.whiten(weight * log_jacobian), None, None
        if learn and self._variance[EPSILON]:
            nudged = self.unknowns + _NUDGE * (np.arange(len(self.unknowns)) == EPSILON)
            wider = self.noise.whiten(weight * self._log_jacobian(nudged, self._solve(nudged, self.state)))
        if len(jacobian) > jacobian.shape[1]:
            basis, jacobian = np.linalg.qr(jacobian)
            wider = None if wider is None else basis.T @ wider
        if learn:
            self._evidence = self._learn(jacobian, wider, self._data(jacobian, basis))
        slope, curvature, found_at = self._evidence
        # The evidence on ε acts as one more normal factor of its prior.
        prior, shift, own = self._prior(), np.zeros(len(self.unknowns)), self.model.layout.own
        prior.diagonal[EPSILON] /= 1 + curvature * self._variance[EPSILON]
        shift[EPSILON] = prior.diagonal[EPSILON] * (slope + curvature * (found_at - self._mean[EPSILON]))
        reach = prior.after(jacobian)
        root = linalg.cholesky(np.eye(len(jacobian)) + reach @ jacobian.T, lower=True, check_finite=False)
        told = linalg.solve_triangular(root, reach[:, own], lower=True, check_finite=False)
        return Linear(
            log_jacobian, jacobian, basis, prior, shift, root, reach, prior.diagonal[own] - (told**2).sum(axis=0)
        )

    def _step(self, turn: int, *, learn: bool) -> float:
        """One turn; returns the largest change that it made in the log of a use, of ε or of a scale."""
        before = self.scales
        if self._last is None or learn or not self.model.is_large or turn % _TURNS_PER_LINEAR == 0:
            self._last = self._linearise(learn)
        log_jacobian, jacobian, basis, _, shift, root, reach, own_variance = self._last
        data = self._data(jacobian, basis) - jacobian @ shift
        step = self._mean + shift + linalg.cho_solve((root, True), data, check_finite=False) @ reach - self.unknowns

        change = max(
            np.abs(log_jacobian @ step)[self.target.up > 0].max(), 2 * abs(step[EPSILON]), np.abs(step).max() / 2
        )
        # Near a full station the steps overshoot to and fro, so each turn back halves them.
        turned = step @ self._heading < -0.5 * np.linalg.norm(step) * np.linalg.norm(self._heading)
        self._pace, self._heading = max(self._pace / 2, 0.1) if turned else min(1.3 * self._pace, 1.0), step
        self.unknowns = self.unknowns + step * self._pace * min(0.9, 0.8 / max(change, 1e-9))
        self.state = self._solve(self.unknowns, self.state)
        own = self.model.layout.own
        unmeasured = own.start + np.flatnonzero(~self.target.measured)
        expected = self.average_own + self.leaning[~self.target.measured]
        self.unknowns[unmeasured] += expected - self._mean[unmeasured]
        self._mean[unmeasured] = expected
        squares = ((self.unknowns - self._mean)[own] ** 2 + own_variance) / self.scales[OWN] ** 2
        self._oddness = (priors.OWN_FREEDOM + squares) / (priors.OWN_FREEDOM + 1)
        return float(max(change, np.abs(np.log(self.scales / before)).max() / 2))

    def _roots(self) -> list[Floats]:
        """The roots of the prior's terms at the present scales."""
        roots = [scale * part.root for scale, part in zip(self.scales, self._parts, strict=True)]
        roots[OWN] = roots[OWN] * np.sqrt(self._oddness)
        return roots

    def _prior(self) -> Prior:
        diagonal, full = self._variance.copy(), []
        for part, root in zip(self._parts, self._roots(), strict=True):
            if root.ndim == 1:
                diagonal[part.among] += root**2
            else:
                full.append(root)
        joined = np.hstack(full)
        return Prior(diagonal, self._parts[-1].among, joined @ joined.T)

    def _learn(self, jacobian: Floats, wider: Floats | None, data: Floats) -> Evidence:
        """Move the scales, and weigh the evidence on ε; `wider` is the Jacobian at a slightly larger ε."""
        scales, changes, rough = len(self.scales), [], self.model.rough
        for part, root in zip(self._parts, self._roots(), strict=True):
            columns = rough(jacobian[:, part.among])
            half = columns * rough(root) if root.ndim == 1 else columns @ rough(root)
            changes.append(2 * (half @ half.T))
        fixed = jacobian[:, self._variance > 0] * np.sqrt(self._variance[self._variance > 0])
        inverse = np.linalg.inv(np.eye(len(data)) + fixed @ fixed.T + sum(changes) / 2)
        if wider is not None:
            half = rough(self._prior().after((wider - jacobian) / _NUDGE)) @ rough(jacobian.T)
            changes.append(half + half.T)
        relative, misfit = np.array([rough(inverse) @ change for change in changes], dtype=float), inverse @ data
        slopes = -np.trace(relative, axis1=1, axis2=2) / 2
        fisher = relative.reshape(len(changes), -1) @ relative.swapaxes(1, 2).reshape(len(changes), -1).T / 2

        centre, deviation = self._beliefs.T
        gradient = slopes[:scales] + [misfit @ change @ misfit / 2 for change in changes[:scales]]
        gradient -= np.log(self.scales / centre) / deviation**2
        hessian = fisher[:scales, :scales] + np.diag(deviation**-2.0)
        self.scales = self.scales * np.exp(np.clip(0.7 * np.linalg.solve(hessian, gradient), -0.4, 0.4))
        if wider is None:
            return Evidence()
        shared = fisher[:scales, scales]
        curvature = fisher[scales, scales] - shared @ np.linalg.solve(hessian, shared)
        # Where periods differ, most of this is what the Gauss–Newton step counts already.
        return Evidence(slopes[scales], float(np.clip(curvature, 0, _MOST_CURVATURE)), self.unknowns[EPSILON])

    def start_from(self, other: Posterior, *, learn: bool) -> None:
        """Start where another fit of the same city ended. Unless the steps will `learn`, its scales and ε stand."""
        self.scales = other.scales
        if other.model.layout == self.model.layout:
            self.unknowns, self._oddness = other.unknowns.copy(), other._oddness
            self.correction, self.model.peak = other.correction, other.model.peak
        if not learn:
            self.unknowns[EPSILON] = self._mean[EPSILON] = other.unknowns[EPSILON]
            self._variance[EPSILON] = 0.0
        self.state = self._solve(self.unknowns, None)


def _parts(model: SmoothModel, existing: Bools) -> list[Part]:
    layout, places = model.layout, model.places
    field = slice(layout.demand.start + 1, layout.demand.stop)
    overlap = np.median((model.bumps[existing] ** 2).sum(axis=1))
    parts = [
        Part(layout.own, np.ones(len(model.plugs)), priors.OWN),
        Part(layout.classes, np.ones(layout.classes.stop - layout.classes.start), priors.POWER_CLASS),
        Part(layout.neighbourhoods, np.full(model.bumps.shape[1], overlap**-0.5), priors.NEIGHBOURHOOD),
        Part(field, places.supply[:, None], priors.SUPPLY),
    ]
    for spacings, belief in priors.FIELD.items():
        metres = max(spacings * places.spacing, 1.0)
        parts.append(Part(field, _root(np.exp(-0.5 * np.minimum(places.metres / metres, 10) ** 2)), belief))
    return parts


def _root(matrix: Floats) -> Floats:
    """R with R·Rᵀ close to a matrix of correlations, in as few columns as that takes."""
    factor, order, rank, _ = linalg.lapack.dpstrf(matrix, tol=1e-6, lower=1)
    return np.tril(factor)[np.argsort(order), :rank]
