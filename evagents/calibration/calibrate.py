"""Calibration: the fit, its errors on data left out beside plain rules, and what the data cannot tell."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from evagents.base import limits
from evagents.base.errors import InputError, count, whole
from evagents.base.progress import task
from evagents.calibration.fit.energy import with_delivery
from evagents.calibration.fit.fitting import fit_city, forecasting
from evagents.calibration.fit.surrogate import LARGE_ABOVE
from evagents.calibration.fit.uncertainty import choice_table
from evagents.calibration.measured.events import event_table
from evagents.calibration.measured.history import DAY
from evagents.calibration.measured.measurements import Logged, Measurements
from evagents.calibration.measured.reading import measurements_of
from evagents.calibration.measured.totalled import Totalled
from evagents.calibration.scoring import scores
from evagents.calibration.scoring.baselines import plain_rules
from evagents.calibration.scoring.findings import findings_of, measured_per_day
from evagents.city.city import City, inputs_of
from evagents.city.edits import edited
from evagents.city.stations import as_given
from evagents.city.tariffs import mean_prices
from evagents.inputs.observations import Observations

LOG_PERIODS = 12


@dataclass(frozen=True, repr=False)
class Calibration:
    """The outcome of `calibrate`.

    Attributes
    ----------
    city
        The city with its demand and its drivers' choice fitted to all the observations.
    scores
        Mean absolute errors of utilisation per station: a row per test, and columns `agents`, `flat`, `kernel`,
        `own_past` and `power_class`.
    stations
        `observed` and `fitted` utilisation, the prediction when `left_out`, and `attraction_min`. `left_out_low` and
        `left_out_high` are that prediction's 80 % range, and `fitted_low` and `fitted_high` an unmeasured station's.
        `measured_charges_per_day` and `fitted_charges_per_day` give the same use in charges.
    findings, warnings
        What was fitted and what the data cannot identify; and what was left out of the observations.
    choice
        Per `kind` and `key` of choice: the `value`, its 80 % range from `low` to `high`, and its `basis`.
    events
        A log's openings, closures, outages and gaps, stated or detected.
    coverage
        The share of the stations left out that their ranges covered.
    """

    city: City
    scores: pd.DataFrame
    stations: pd.DataFrame
    findings: list[str]
    warnings: list[str]
    choice: pd.DataFrame = field(default_factory=pd.DataFrame)
    events: pd.DataFrame = field(default_factory=pd.DataFrame)
    coverage: float = np.nan

    def __repr__(self) -> str:
        return (
            f"<Calibration of {self.city.name!r}: load {self.city.system.load:.2f}, error "
            f"{self.scores['agents'].iloc[-1]:.3f}>"
        )


def as_measured(city: City) -> City:
    """The city to fit, unless it is too large. Optimal tolls are a what-if, which the measured drivers did not pay."""
    advice = "Calibrate a district (bbox)."
    limits.enforce("Stations to calibrate", len(city.stations), limits.CALIBRATED_STATIONS, advice)
    scenario, changes = city.scenario, dict[str, object]()
    if scenario.tolls.optimal or scenario.calibration.new:
        changes |= {"tolls.optimal": False, "calibration.new": None}
    if scenario.tariffs:
        # The level that is fitted holds at the tariffs under which it was measured.
        prices = mean_prices(scenario, as_given(inputs_of(city).sites, by_kind=bool(scenario.groups)))
        changes |= {f"costs.usual_price.{kind}": float(price) for kind, price in prices.items()}
    return edited(city, changes=changes) if changes else city


def fit_and_score(city: City, observed: Observations, holdout: int | None) -> Calibration:
    """Fit on the earlier periods and score on the later, leave stations out in turn, and fit on everything."""
    given, city, notes = city, as_measured(city), list(observed.notes)
    everything = measurements_of(city, observed, notes).with_energy()
    periods = LOG_PERIODS if isinstance(everything, Logged) else len(observed.busy)
    held = round(0.36 * periods) * (periods > 2) if holdout is None else whole("holdout", holdout, 0)
    if held >= periods:
        raise InputError(
            f"holdout is {held}, but {observed.source} has only {count(periods, 'period')}. Leave some to fit."
        )
    past, future = everything.split(periods, held) if held else (everything, everything)
    if (~np.isnan(past.utilisation)).sum() < min(3, (~np.isnan(everything.utilisation)).sum()):
        if holdout is not None:
            raise InputError(f"The earlier periods of {observed.source} cover too few stations. Lower holdout.")
        notes.append(f"The earlier periods of {observed.source} cover too few stations to score the later ones.")
        held, past, future = 0, everything, everything

    rows = {}
    with task("Calibrating", scores.FOLDS + 2) as advance, threadpool_limits(1, "blas"):
        earlier = fit_city(past)
        if held:
            guesses = {"agents": scores.predicted(earlier, future).utilisation, "own_past": past.utilisation}
            guesses |= plain_rules(city, past.utilisation)
            rows[f"Later periods ({held} of {periods})"] = scores.errors(guesses, future.utilisation)
        advance(1)
        left_out = scores.leave_out(past, future, earlier, advance)
        rows[scores.LEFT_OUT] = scores.errors(left_out.guesses, future.utilisation)
        like = earlier if len(city.stations) > LARGE_ABOVE else None
        fit = fit_city(everything, like=like) if held else earlier
        present = everything.latest()
        use = scores.predicted(fit, present)
        if isinstance(everything, Totalled):
            fit = fit._replace(city=with_delivery(fit.city, everything.kwh_per_charge, notes))
        fit = forecasting(fit, everything, candidates=True)
    fitted = np.where(present.working, use.utilisation, np.nan)
    guesses = {"agents": fitted, **plain_rules(city, present.utilisation)}
    rows["All data, as fitted"] = scores.errors(guesses, present.utilisation)
    score_table = pd.DataFrame.from_dict(rows, orient="index", columns=scores.COLUMNS)

    low, high = np.where(np.isnan(everything.utilisation) & present.working, scores.use_ends(fit.city, use), np.nan)
    table = pd.DataFrame(city.stations[["id", "name", "plugs"]]).assign(
        observed=present.utilisation,
        fitted=fitted,
        left_out=left_out.guesses["agents"],
        attraction_min=fit.city.stations["attraction_min"],
        left_out_low=left_out.low,
        left_out_high=left_out.high,
        fitted_low=low,
        fitted_high=high,
        measured_charges_per_day=measured_per_day(fit),
        fitted_charges_per_day=np.where(present.working, use.charges_per_min * DAY, np.nan),
    )
    choice = pd.concat({kind: choice_table(part) for kind, part in fit.kinds.items()}, names=["kind", None])
    coverage = scores.coverage(left_out, future.utilisation)
    events = event_table(everything.history if isinstance(everything, Logged) else None, city)
    if isinstance(everything, Totalled) and not observed.times.hasnans:
        events = everything.events()
    return Calibration(
        city=_labelled(fit.city, given, everything, observed, score_table),
        scores=score_table,
        stations=table,
        findings=[*scores.defeats(score_table), *findings_of(fit, everything, use, events, coverage)],
        warnings=notes,
        choice=choice.reset_index("kind").reset_index(drop=True),
        events=events,
        coverage=coverage,
    )


def _labelled(city: City, given: City, measured: Measurements, observed: Observations, table: pd.DataFrame) -> City:
    """The fitted city with the sentences that its reports show, and without the stations that the user says closed."""
    label = f"to the {observed.kind} in {observed.source}"
    if np.isfinite(error := table["agents"].iloc[0]):
        label += f"; on data left out, it misses a station's utilisation by {error:.2f} on average"
    label = " ".join([f"{label}.", *scores.defeats(table)]).removesuffix(".")
    changes = {"demand.calibrated": label, "tolls.optimal": given.scenario.tolls.optimal}
    return edited(city, closed=list(city.stations["id"][measured.gone]), changes=changes)
