"""What a fit found, and what its data cannot tell, in words."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from evagents.analysis.ranges import LEVEL
from evagents.base.errors import count
from evagents.calibration.fit.fitting import Fit
from evagents.calibration.fit.kinds import KindFitter
from evagents.calibration.fit.uncertainty import choice_table, saw_changes
from evagents.calibration.measured.events import event_summary
from evagents.calibration.measured.measurements import Logged, Measurements

KEYS = {"epsilon_min": "the width of catchments", "size_pull": "the pull of size", "power_pull": "the pull of power"}
_FEW_STATIONS = 15


def findings_of(fit: Fit, measured: Measurements, events: pd.DataFrame, coverage: float) -> list[str]:
    """The sentences of `Calibration.findings`."""
    lines: list[str] = []
    for kind in fit.city.systems:
        plugs = "" if kind == "all" else f"{kind.upper()} "
        if kind in fit.kinds:
            lines += _of_kind(fit.kinds[kind], plugs)
        else:
            lines.append(f"No {plugs}station was measured, so the {plugs}demand is still assumed.")
    known = int((~np.isnan(measured.utilisation)).sum())
    if np.isfinite(coverage):
        caution = f" With {count(known, 'station')}, that says little." if known < _FEW_STATIONS else ""
        lines.append(f"The {LEVEL:.0%} ranges covered {coverage:.0%} of the stations left out.{caution}")
    lines += _of_log(measured, events) if isinstance(measured, Logged) else _of_samples(fit, measured)
    lines.append(
        "The data cannot say where within a station's catchment its drivers start, nor how many never came because "
        "chargers were far or full. Nor can they tell a station's attraction from demand close by."
    )
    if full := (measured.utilisation > 0.9).sum():
        lines.append(f"Demand around {count(full, 'station')} over 90 % full is only a lower bound.")
    if unseen := (np.isnan(measured.utilisation) & measured.working).sum():
        lines.append(
            f"{count(unseen, 'station')} without observations {'is' if unseen == 1 else 'are'} taken to have been "
            "open, with the attraction expected of a new one. For one not yet built, set opened under [calibration]."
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
            f"No {plugs}station opened or stopped in these data, so ε rests on your map of demand, and the lengths of "
            'drives and walks rest on ε. To hold your own, set keep = ["epsilon_min"] under [calibration].'
        )
    if fitter.target.minutes.any() and fitter.target.match == "utilisation":
        yield f"The {plugs}fit follows time on the plugs, so a station's number of charges may differ from the log's."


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
