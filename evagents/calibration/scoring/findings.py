"""What a fit found, and what its data cannot tell, in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from evagents.analysis.forecasts import city_roles
from evagents.analysis.ranges import LEVEL
from evagents.base.arrays import Floats
from evagents.base.errors import count
from evagents.calibration.fit.fitting import Fit
from evagents.calibration.fit.kinds import KindFitter
from evagents.calibration.fit.priors import MOST_ATTEMPTS, MOST_GUESTS
from evagents.calibration.fit.uncertainty import choice_table, saw_changes
from evagents.calibration.fit.usage import Use
from evagents.calibration.measured.events import event_summary
from evagents.calibration.measured.history import DAY
from evagents.calibration.measured.measurements import Logged, Measurements
from evagents.calibration.measured.totalled import RECENT_DAYS, Totalled
from evagents.scenario.forecast_keys import ESTABLISHED_MONTHS
from evagents.system.joint import station_slices

KEYS = {"epsilon_min": "the width of catchments", "size_pull": "the pull of size", "power_pull": "the pull of power"}
_FEW_STATIONS = 15


def findings_of(fit: Fit, measured: Measurements, use: Use, events: pd.DataFrame, coverage: float) -> list[str]:
    """The sentences of `Calibration.findings`."""
    lines: list[str] = []
    for kind in fit.city.systems:
        plugs = "" if kind == "all" else f"{kind.upper()} "
        if kind in fit.kinds:
            lines += _of_kind(fit.kinds[kind], plugs)
            lines += _of_bounds(fit, kind, use, plugs)
        else:
            lines.append(f"No {plugs}station was measured, so the {plugs}demand is still assumed.")
    known = int((~np.isnan(measured.utilisation)).sum())
    if np.isfinite(coverage):
        caution = f" With {count(known, 'station')}, that says little." if known < _FEW_STATIONS else ""
        lines.append(f"The {LEVEL:.0%} ranges covered {coverage:.0%} of the stations left out.{caution}")
    if isinstance(measured, Totalled):
        lines += _of_totals(measured)
    else:
        lines += _of_log(measured, events) if isinstance(measured, Logged) else _of_samples(fit, measured)
    lines += _of_new_stations(fit, measured)
    lines.append(
        "The data cannot say where within a station's catchment its drivers start, nor how many never came because "
        "chargers were far or full. Nor can they tell a station's attraction from demand close by."
    )
    if full := (measured.utilisation > 0.9).sum():
        lines.append(f"Demand around {count(full, 'station')} over 90 % full is only a lower bound.")
    if unseen := (np.isnan(measured.utilisation) & measured.working).sum():
        lines.append(
            f"{count(unseen, 'station')} without observations {'is' if unseen == 1 else 'are'} taken to have been "
            "open, with the attraction of an average one. For one not yet built, set opened under [calibration]."
        )
    return lines


def _of_kind(fitter: KindFitter, plugs: str) -> Iterator[str]:
    system, table = fitter.system(), choice_table(fitter)
    demand = system.demand_per_min
    yield f"The fitted {plugs}demand is {demand.sum() * 60:,.1f} requests an hour, a load of {system.load:.2f}."
    if (beyond := 1 - demand @ fitter.places.in_reach / demand.sum()) >= 0.05:
        yield f"{beyond:.0%} of it is out of reach of every station, so no measurement bears on that part."
    settled, unsettled = (
        " and ".join(", ".join(KEYS[key] for key in table["key"][table["basis"].isin(bases)]).rsplit(", ", 1))
        for bases in (["data"], ["both", "prior"])
    )
    if settled:
        yield f"The {plugs}data settled {settled}."
    if unsettled:
        yield f"The {plugs}data did not settle {unsettled.replace(' and ', ' or ')}, so the prior weighs there."
    if not saw_changes(fitter) and "epsilon_min" not in fitter.kept:
        yield (
            f"The {plugs}fit saw no station open or stop, so ε rests on your map of demand, and the lengths of "
            'drives and walks rest on ε. To hold your own, set keep = ["epsilon_min"] under [calibration].'
        )
    if fitter.target.minutes.any() and fitter.target.match == "utilisation":
        yield f"The {plugs}fit follows time on the plugs, so a station's number of charges may differ from the log's."


def measured_per_day(fit: Fit) -> Floats:
    """Each station's recent charges a day; NaN where they were not measured."""
    charges = np.full(len(fit.city.stations), np.nan)
    for kind, fitter in fit.kinds.items():
        charges[station_slices(fit.city.system)[kind]] = fitter.measured_per_min * DAY
    return charges


def _of_bounds(fit: Fit, kind: str, use: Use, plugs: str) -> Iterator[str]:
    """The fitted requests beside the measured charges, and where the data asked for more than is believed."""
    fitter, rows = fit.kinds[kind], station_slices(fit.city.system)[kind]
    measured, requests = fitter.measured_per_min * DAY, fitter.whole().demand_per_min * DAY
    fitted = use.charges_per_min[rows][~np.isnan(measured)].sum() * DAY
    yield (
        f"That is {requests.sum():,.1f} {plugs}requests a day, {requests @ fitter.places.in_reach:,.1f} of them within "
        f"reach of a station. The measured stations had {np.nansum(measured):,.1f} charges a day, and the fit gives "
        f"them {fitted:,.1f}."
    )
    if guests := sum(rates.sum() for rates in fitter.sent.values()) * DAY:
        excess = " That alone is more than was measured; check the AC groups' demand far from stations."
        excess *= bool(guests > np.nansum(measured))
        yield f"Of those requests, {guests:,.1f} are of AC drivers who found no plug.{excess}"
    if kind == "ac" and fit.resident_factor < 1:
        yield (
            f"The AC groups who go on to DC were cut to {fit.resident_factor:.0%} beside the others, as they would "
            f"have made over {MOST_GUESTS:.0%} of the measured DC charges."
        )
    if (bounded := fitter.posterior.at_bound).any():
        names = fit.city.stations["name"].iloc[rows][bounded]
        shown = ", ".join(f'"{name}"' for name in names[:3]) + (", …" if len(names) > 3 else "")
        yield (
            f"The bound on demand was reached at {count(len(names), f'{plugs}station')} ({shown}): no believable "
            f"demand gives the use measured there with stays of {fitter.base.sojourn_min:.0f} min. Check the plugs "
            "and the stays."
        )
    if fitter.excess > 1:
        yield (
            f"The bound on all {plugs}demand was reached: it was held at {MOST_ATTEMPTS:g} requests within reach for "
            "each measured charge."
        )


def _of_totals(measured: Totalled) -> Iterator[str]:
    energy = " Their energy is the table's." if ((measured.kwh > 0) & (measured.charges > 0)).any() else ""
    yield (
        f"Totals show no hours or stays, so those are the scenario's, and utilisation rests on them.{energy} The level "
        f"is that of the last {RECENT_DAYS / 7:.0f} weeks, whatever their season."
    )


def _of_new_stations(fit: Fit, measured: Measurements) -> Iterator[str]:
    young, currents = measured.ages_months <= ESTABLISHED_MONTHS, city_roles(fit.city).current
    for current, use in fit.city.scenario.calibration.new.items():
        first, last = np.exp(use.openings.log_ratio([0, np.nan]))
        own = (young & (currents == current) & (measured.utilisation > 0)).sum()
        yield (
            f"The median new {current.upper()} station starts at {first:.0%} of an old one's use in its place, and "
            f"reaches {last:.0%} after {ESTABLISHED_MONTHS:.0f} months. That rests on openings in Scotland"
            + (f" and {own} of yours." if own else ".")
        )


def _of_log(measured: Logged, events: pd.DataFrame) -> Iterator[str]:
    yield "Hours, stays and energy are the log's. The level is that of its last four weeks, or since an opening."
    if events.empty:
        yield f"The log has {event_summary(events)}."
        return
    yield f"The log has {event_summary(events)}; none of that time counts as idle."
    if (events["event"] != "gap").any():
        yield "`evagents backtest` shows how well such events are forecast."
    silent = events[(events["event"] == "closure") & (events["source"] == "detected")]
    if not silent.empty:
        names = ", ".join(f'"{name}"' for name in silent["station"][:5]) + (", …" if len(silent) > 5 else "")
        yield f"The fitted scenario keeps the stations that fell silent ({names}). List any that are gone in closed."


def _of_samples(fit: Fit, measured: Measurements) -> Iterator[str]:
    system = fit.city.system
    if system.groups:
        yield "Utilisation shows only requests × stay. The groups' hours, stays and mix are the scenario's."
    else:
        yield (
            f"Utilisation shows only requests × stay. The rate rests on the stay of {system.sojourn_min:.0f} min, and "
            "is wrong by the same factor if that is."
        )
    if len(measured.hours) and system.profile is None:
        yield "The level is that of the hours at which the snapshots were taken, not of the whole day."
