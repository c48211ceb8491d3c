"""Each opening, closure and outage, forecast from the measurements before it and scored beside plain rules."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from evagents.base.arrays import Bools, Floats, ratio
from evagents.base.errors import InputError, count, whole
from evagents.base.progress import track
from evagents.calibration.calibrate import as_measured
from evagents.calibration.fit.demand_field import coordinates
from evagents.calibration.fit.fitting import fit_city, forecasting
from evagents.calibration.measured.events import event_summary, event_table
from evagents.calibration.measured.history import DAY, EVERY_STATION, WEEK, History, Spell
from evagents.calibration.measured.measurements import Logged
from evagents.calibration.measured.reading import measurements_of
from evagents.calibration.measured.targets import RECENT_MIN
from evagents.calibration.measured.totalled import Totalled
from evagents.calibration.scoring import openings
from evagents.calibration.scoring.baselines import by_nearest, in_proportion
from evagents.calibration.scoring.scores import forecast_then
from evagents.city.city import City
from evagents.inputs.observations import Observations
from evagents.system.joint import are_coupled, station_slices

SETTLING_MIN, WINDOW_MIN, LEAST_HISTORY_MIN = 10 * DAY, 4 * WEEK, WEEK
LEAST_CHARGES = 50
RULES = {"proportional": "sharing in proportion", "nearest": "the nearest-station rule"}


@dataclass(frozen=True, repr=False)
class Backtest:
    """The outcome of `backtest`.

    Attributes
    ----------
    scores
        A row per event that was forecast. `model`, `proportional` and `nearest` are errors: half the summed absolute
        error of the stations' shares, which is the share of the use that a forecast puts in the wrong place. On
        totals, each opening also has its use in charges a day: `observed_per_day`, the expected `charges_per_day`,
        `forecast_median`, `forecast_low`, `forecast_high`, and the plain rule's `kernel_per_day`.
    shares
        A row per event and station: its share `before`, as `observed`, and by each forecast. A new station has an
        80 % range, from `model_low` to `model_high`.
    events
        All of the log's openings, closures, outages and gaps, stated or detected.
    findings, warnings
        The verdict; and what was left out of the log or could not be forecast.
    """

    scores: pd.DataFrame
    shares: pd.DataFrame
    events: pd.DataFrame
    findings: list[str]
    warnings: list[str]

    def __repr__(self) -> str:
        return f"<Backtest: {count(len(self.scores), 'event')}, mean error {self.scores['model'].mean():.3f}>"


class Trial(NamedTuple):
    """An event, the minute up to which its forecast may know the log, and the window that is scored."""

    spell: Spell
    kind: str
    of_kind: Bools
    cut: float
    window: Floats


def run_backtest(city: City, observed: Observations, most: int) -> Backtest:
    """Forecast the events; if there are over `most`, the openings and then those that moved most charges."""
    city, most, notes = as_measured(city), whole("events", most), list(observed.notes)
    if observed.records is None and observed.totals is None:
        raise InputError(
            f"{observed.source} is no charging log. A backtest needs a row per charge, with station, start and end, "
            "or totals with station, month and charges."
        )
    log = measurements_of(city, observed, notes)
    if isinstance(log, Totalled):
        return _on_totals(log, observed.source, most, notes)
    assert isinstance(log, Logged)
    events, trials = event_table(log.history, city), _trials(log, notes)
    if not trials:
        raise InputError(
            f"{observed.source} has {event_summary(events)}, and nothing to forecast: an event needs a week of log "
            f"before it and {LEAST_CHARGES} charges after. State the events that you know of under [calibration]."
        )
    if len(trials) > most:
        notes.append(f"Forecast the {most} largest of {len(trials)} events. Raise --events for more.")
    trials = sorted(trials[:most], key=lambda trial: trial.cut)
    with threadpool_limits(1, "blas"):
        results = [_forecast(log, trial) for trial in track(trials, "Backtesting", len(trials))]
    scores, shares = _tables(results)
    return Backtest(scores, shares, events, _findings(scores, shares), notes)


def _on_totals(totals: Totalled, source: str, most: int, notes: list[str]) -> Backtest:
    """Forecast the openings; if there are over `most`, the latest."""
    cohorts, events = openings.cohorts_of(totals), totals.events()
    needs = f"{openings.FEWEST_OLD} old stations of its kind in use before it, and a period after its own"
    if not cohorts:
        raise InputError(
            f"{source} has {count(len(events), 'opening')}, and nothing to forecast: an opening needs {needs}. "
            "Give the dates that you know of in a column opened of the stations file."
        )
    if skipped := len(events) - (total := sum(int(cohort.new.sum()) for cohort in cohorts)):
        notes.append(f"Did not forecast {count(skipped, 'opening')}: each needs {needs}.")
    if total > most:
        notes.append(f"Forecast the {most} latest of {total} openings. Raise --events for more.")
    while sum(cohort.new.sum() for cohort in cohorts[1:]) >= most:
        cohorts = cohorts[1:]
    periods = [list(same) for _, same in groupby(cohorts, key=lambda cohort: cohort.period)]
    with threadpool_limits(1, "blas"):
        results = [row for same in track(periods, "Backtesting", len(periods)) for row in openings.scored(totals, same)]
    scores, shares = _tables(results[-most:])
    return Backtest(scores, shares, events, openings.verdict(scores), notes)


def _tables(results: list[tuple[dict[str, object], pd.DataFrame]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The events' scores and their stations' shares, linked by a number."""
    scores = pd.DataFrame([row for row, _ in results], index=pd.RangeIndex(1, len(results) + 1, name="number"))
    shares = pd.concat({k: table for k, (_, table) in enumerate(results, 1)}, names=["number", None])
    return scores.reset_index(), shares.reset_index("number").reset_index(drop=True)


def _trials(log: Logged, notes: list[str]) -> list[Trial]:
    """The events that can be scored, the most telling first."""
    history, trials, skipped = log.history, [], 0
    stations = np.arange(history.stations)
    for spell in _distinct(history):
        kind, rows = next(
            item for item in station_slices(log.city.system).items() if spell.station in stations[item[1]]
        )
        cut = spell.end if spell.event == "opening" else spell.start
        if not history.start < cut < history.end:
            continue
        trial = Trial(spell, kind, np.isin(stations, stations[rows]), cut, _window(history, spell, cut))
        if _can_be_scored(history, trial):
            trials.append(trial)
        else:
            skipped += 1
    if skipped:
        notes.append(
            f"Did not forecast {count(skipped, 'event')} with under a week of log before, under {LEAST_CHARGES} "
            "charges to score, or fewer than two stations to share them."
        )
    rates = np.nan_to_num(history.rates(np.array([history.start, history.end]), "charges"))
    return sorted(trials, key=lambda t: (t.spell.event != "opening", -rates[t.spell.station] * np.ptp(t.window)))


def _distinct(history: History) -> list[Spell]:
    """The stations' events, without the detected ones that only prolong one that the user stated."""
    spells = [spell for spell in history.spells if spell.station != EVERY_STATION]
    stated = [spell for spell in spells if spell.source == "stated"]
    return [
        spell
        for spell in dict.fromkeys(spells)
        if spell.source == "stated"
        or not any(own.station == spell.station and own.start <= spell.end and spell.start <= own.end for own in stated)
    ]


def _window(history: History, spell: Spell, cut: float) -> Floats:
    """An outage; or four logged weeks, which begin once drivers have had time to find a new station."""
    before, after = history.logged_min(np.array([history.start, cut, history.end]))
    settling = min(SETTLING_MIN, after / 3) if spell.event == "opening" else 0.0
    start, end = history.after_logging(before + settling + np.array([0.0, WINDOW_MIN]))
    return np.array([start, min(end, spell.end) if spell.event == "outage" else end])


def _working(history: History, window: Floats) -> Bools:
    up = history.up_min(window)[0]
    return (up > 0) & (up >= history.logged_min(window)[0] / 2)


def _can_be_scored(history: History, trial: Trial) -> bool:
    past = np.array([history.start, trial.cut])
    known = (history.charges(past)[0] > 0) & trial.of_kind
    scored = _working(history, trial.window) & history.recorded & trial.of_kind
    station = trial.spell.station
    return bool(
        history.logged_min(past)[0] >= LEAST_HISTORY_MIN
        and (scored[station] if trial.spell.event == "opening" else known[station])
        and scored.sum() >= 2
        and (scored & known).any()
        and history.charges(trial.window)[0, scored].sum() >= LEAST_CHARGES
    )


def _forecast(log: Logged, trial: Trial) -> tuple[dict[str, object], pd.DataFrame]:
    """An event's row of scores, and its stations' shares."""
    history, city, past = log.history, log.city, log.before(trial.cut)
    fit, match = forecasting(fit_city(past, only=trial.kind), past), past.match(trial.kind)
    working = _working(history, trial.window) & trial.of_kind
    scored = working & history.recorded
    opened = dataclasses.replace(log, history=dataclasses.replace(history, end=trial.window[1])).ages_months
    # DC also serves the AC drivers who found no plug.
    feeding = past.latest().working & ~trial.of_kind & (trial.kind == "dc" and are_coupled(city.system))
    outcome = forecast_then(fit.city, working | feeding, opened)
    unit = 1.0 if match == "charges" else outcome.plug_min

    recent = past.history.rates(past.history.last(RECENT_MIN), match)
    ever = past.history.rates(np.array([past.history.start, past.history.end]), match)
    before = np.where(trial.of_kind, np.where(np.isnan(recent), ever, recent), np.nan)
    # A station that had already stopped has no charges left to lose.
    had_stopped = ~_working(past.history, past.history.last(WEEK)) & (np.arange(len(before)) != trial.spell.station)
    before[had_stopped & ~scored] = np.nan
    new = scored & np.isnan(before)

    def shares(amounts: Floats) -> Floats:
        return np.where(scored, ratio(amounts, amounts[scored].sum(), 0.0), 0.0)

    observed = shares(history.rates(trial.window, match))
    forecasts = {
        "model": shares(outcome.expected * unit),
        "proportional": shares(in_proportion(before, scored, city.system.plugs)),
        "nearest": shares(by_nearest(before, scored, city.system.plugs, coordinates(city)[1])),
    }
    # The range is of the station's use beside the others', so its share can never pass 1.
    ends = forecasts["model"] * ratio([outcome.low, outcome.high], outcome.expected)
    low, high = np.where(new, ratio(ends, ends + 1 - forecasts["model"]), np.nan)
    table = pd.DataFrame(city.stations[["id", "name", "plugs"]]).assign(
        before=np.nan_to_num(before) / np.nansum(before), observed=observed, **forecasts, model_low=low, model_high=high
    )
    station = city.stations.iloc[trial.spell.station]
    row = {
        "event": trial.spell.event,
        "station": station["id"],
        "name": station["name"],
        "kind": trial.kind,
        "source": trial.spell.source,
        "time": history.time(trial.cut),
        "scored_from": history.time(trial.window[0]),
        "scored_to": history.time(trial.window[1]),
        "charges": int(history.charges(trial.window)[0, scored].sum()),
        "measure": match,
        **{name: float(np.abs(forecast - observed).sum() / 2) for name, forecast in forecasts.items()},
        **fit.kinds[trial.kind].choice(),
    }
    return row, table[scored | ~np.isnan(before)]


def _findings(scores: pd.DataFrame, shares: pd.DataFrame) -> list[str]:
    lines = []
    for (kind, event), own in scores.groupby(["kind", "event"]):
        means = own[["model", *RULES]].mean().round(3)
        rule = means[list(RULES)].idxmin()
        events = count(len(own), event if kind == "all" else f"{kind.upper()} {event}")
        mean = "a mean error" if len(own) > 1 else "an error"
        if means[rule] < means["model"]:
            lines.append(
                f"A plain rule beats the model on {events}: {RULES[rule]} has {mean} of {means[rule]:.3f}, and the "
                f"model {means['model']:.3f}."
            )
        else:
            lines.append(
                f"On {events} the model has {mean} of {means['model']:.3f}, and the best plain rule, {RULES[rule]}, "
                f"{means[rule]:.3f}."
            )
    new = shares.dropna(subset="model_low").drop_duplicates("id")
    if not new.empty:
        inside = new["observed"].between(new["model_low"], new["model_high"]).sum()
        lines.append(f"The 80% ranges covered {inside} of {count(len(new), 'new station')}.")
    return lines
