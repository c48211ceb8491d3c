"""How sure a fit is: of the drivers' choice, and of a station that it has not seen."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from evagents.analysis.ranges import DEVIATIONS, LEVEL
from evagents.calibration.fit import priors
from evagents.calibration.fit.kinds import KindFitter, in_own_units
from evagents.calibration.fit.posterior import CHOICE, CHOICE_BELIEFS, OWN, POWER_CLASS
from evagents.calibration.fit.surrogate import EPSILON, POWER_PULL, SIZE_PULL
from evagents.scenario.calibration_keys import POWER_CLASSES, KindFit, power_class

SETTLED, UNMOVED = 0.6, 0.9
"""A range narrowed to the first share of the prior's rests on the data, and one above the second on the prior."""
DRIFT_MONTHS = 3
"""A range allows for so much of the drift that a log shows."""
_LEAST_UNTESTED = 0.7


def saw_changes(fitter: KindFitter) -> bool:
    """Whether any station opened or stopped while others were measured."""
    up = fitter.target.up
    return bool((np.ptp(up, axis=0) > 0.5).any())


def choice_table(fitter: KindFitter) -> pd.DataFrame:
    """Each key of choice with its 80 % range, and what it rests on."""
    posterior, prior = fitter.posterior, np.array([belief.deviation for belief in CHOICE_BELIEFS])
    deviation = np.sqrt(np.diag(posterior.covariance)[:3].clip(0))
    if not saw_changes(fitter):
        # One state of the network tells ε only if the map of demand is right in its detail, which nobody knows.
        deviation[EPSILON] = max(deviation[EPSILON], _LEAST_UNTESTED * prior[EPSILON])
    table = pd.DataFrame({"key": list(CHOICE), "value": list(fitter.choice().values())})
    kept = table["key"].isin(list(fitter.kept))
    for end, sign in (("low", -1), ("high", 1)):
        ends = in_own_units(posterior.unknowns[:3] + sign * DEVIATIONS * deviation)
        table[end] = np.where(kept, table["value"], ends.round(3))
    tests = [kept, deviation <= SETTLED * prior, deviation <= UNMOVED * prior]
    return table.assign(basis=np.select(tests, ["kept", "data", "both"], "prior"))


def fit_keys(fitter: KindFitter) -> KindFit:
    """What the fitted scenario must know to forecast a station that the fit has not seen."""
    model, posterior, measured = fitter.model, fitter.posterior, fitter.target.measured
    deviation = np.sqrt(np.diag(posterior.covariance).clip(0))
    classes, levels = np.unique(power_class(model.power_kw[measured])), fitter.minutes(model.layout.classes)
    figures = {
        "spread": _spread(fitter),
        "size_spread": deviation[SIZE_PULL],
        "power_spread": deviation[POWER_PULL] if len(classes) == 1 else 0.0,
        "class_spread": posterior.scales[POWER_CLASS] * np.sqrt(1 + 1 / len(classes)),
        "typical_plugs": np.exp(np.log(model.plugs[measured]).mean()),
        "typical_kw": np.exp(np.log(model.power_kw[measured]).mean()),
    }
    bumps = np.c_[fitter.neighbourhoods.centres, fitter.minutes(model.layout.neighbourhoods)].tolist()
    return KindFit.model_validate(
        {
            **{key: float(f"{value:.3g}") for key, value in figures.items()},
            **{row.key: [row.low, row.high] for row in choice_table(fitter).itertuples()},
            "attraction_min": {POWER_CLASSES[k]: float(levels[k]) for k in classes},
            "neighbourhoods": [{"lon": lon, "lat": lat, "attraction_min": minutes} for lon, lat, minutes in bumps],
            "neighbourhood_m": fitter.neighbourhoods.reach_m,
        }
    )


def _spread(fitter: KindFitter) -> float:
    """The deviation of the log pull of a station that is like the measured ones, but whose own use is unknown."""
    model, posterior, target = fitter.model, fitter.posterior, fitter.target
    layout, unknowns, latest = model.layout, posterior.unknowns, int(target.recent.argmax())
    own_deviation = posterior.scales[OWN] * stdtrit(priors.OWN_FREEDOM, (1 + LEVEL) / 2) / DEVIATIONS
    drift = DRIFT_MONTHS * posterior.noise.scales[1] ** 2
    if target.existing.sum() == 1:
        return float(np.sqrt(2 * own_deviation**2 + drift))
    state = model.solve(unknowns, target.existing[None] * 1.0, unknowns[layout.levels][[latest]])
    jacobian = model.offered_jacobian(unknowns, state)[0]
    # The model numbers its one period as the first.
    jacobian[:, layout.levels] = np.roll(jacobian[:, layout.levels], latest, axis=1)
    own = np.diag(jacobian[:, layout.own]).copy()
    np.fill_diagonal(jacobian[:, layout.own], 0.0)
    variance = (own * own_deviation) ** 2 + (jacobian @ posterior.covariance * jacobian).sum(axis=1)
    # Ranges allow for a station's share of the market, so that is taken out here.
    others = np.maximum(1 - state.use[0] / state.use.sum(), 0.5)
    return float(np.sqrt(max(np.mean((variance / others**2)[target.measured]), 0.0) + drift))
