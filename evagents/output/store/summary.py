"""summary.json: what was run, on what, and the headline figures."""

from __future__ import annotations

import platform
from importlib import metadata

import numpy as np
import pandas as pd

import evagents
from evagents.analysis import steady
from evagents.analysis.areas import worst_tenth
from evagents.analysis.coverage import coverage, station_kw
from evagents.analysis.replications import Estimate, occupancy_error
from evagents.analysis.solved import Theory
from evagents.analysis.study import Study
from evagents.city.city import City, counted, kinded_stations
from evagents.output.store.records import (
    Agreement,
    DemandFacts,
    DistrictFacts,
    OptimalTolls,
    Steadiness,
    Summary,
    Values,
    WorstStations,
)
from evagents.output.store.results import FORMAT_VERSION, jsonable
from evagents.output.text.notes import weighed
from evagents.scenario.presets import choice_of, kinds_of
from evagents.system.joint import station_slices

_PACKAGES = ("mesa", "numba", "numpy", "scipy", "pandas", "geopandas", "osmnx", "pot")


def demand_of(city: City) -> DemandFacts:
    """The level of demand on the whole map, and whether it was calibrated or assumed."""
    system = city.system
    return {
        "basis": city.demand_basis,
        "calibration": city.scenario.demand.calibrated,
        "per_hour": system.demand_per_min.sum() * 60,
        "load": system.load,
        "elastic": any(part.patience is not None for part in city.systems.values()),
        "profile_hours": None if system.profile is None else len(system.profile),
        "evs": city.evs,
        "year": city.scenario.demand.year,
    }


def summarise(study: Study, tables: dict[str, pd.DataFrame], busiest_kw: Estimate) -> Summary:
    """The summary of a run, from its study, the tables made of that, and the power in the busiest hour."""
    city, measures = study.city, study.measures
    scenario = city.scenario.model_dump()
    scenario["simulation"]["replications"] = study.sample.measures.replications
    versions = {"evagents": evagents.__version__, "python": platform.python_version()}
    kind_of = kinds_of(city.scenario)
    summary: Values = {
        # A reader of format 1 would take a site's two rows for two stations, and our districts for the whole map.
        "format_version": FORMAT_VERSION if city.system.groups or city.districts else 1,
        "kind": "run",
        "name": city.name,
        "city": {
            "corners": len(city.system.demand_per_min),
            "stations": len(city.stations),
            "sites": kinded_stations(city)["site"].nunique(),
            "plugs": city.system.plugs.sum(),
            "invented_stations": city.scenario.stations.invented,
            "has_groups": bool(city.system.groups),
        },
        "demand": demand_of(city),
        "districts": _districts(city),
        "agents": _agents(study, tables, busiest_kw),
        "groups": {
            name: {"kind": kind_of.get(name, "all"), **each.summary()} for name, each in measures.groups.items()
        },
        "kinds": _kinds(study),
        "coverage": coverage(city, study.nearest_min),
        "worst_stations": _worst_stations(study),
        "steady": _steadiness(study),
        **study.theory.summary,
        "optimal_tolls": _optimal_tolls(study),
        "agreement": _agreement(study, tables["stations"]),
    }
    summary |= {name: part for name, part in (("residents", study.residents), ("managed", study.managed)) if part}
    if not study.is_whole_map:
        tolled = measures.whole_map.shifted(study.sample.measures.whole_map, study.tolled.whole_map)
        summary["whole_map"] = {"agents": measures.whole_map.summary(), "tolled": tolled}
    if "hourly" in tables:
        summary["peak"] = _peak(study, tables["hourly"])
    summary |= {
        "warnings": [note for notes in weighed([*city.warnings, *_warnings(study)]) for note in notes],
        "scenario": scenario,
        "input_hashes": city.input_hashes,
        "versions": versions | {name: metadata.version(name) for name in _PACKAGES},
    }
    return jsonable(summary)


def _districts(city: City) -> DistrictFacts | None:
    if city.districts is None:
        return None
    table, demand = city.districts.table, city.system.demand_per_min
    share = demand[counted(city)].sum() / demand.sum()
    return {"count": len(table), "ours": table["name"][table["ours"]].tolist(), "demand_share": share}


def _agents(study: Study, tables: dict[str, pd.DataFrame], busiest_kw: Estimate) -> Values:
    areas, by_hour = tables["areas"].dropna(subset="time_to_plug_min"), tables["load_by_hour"]
    minutes, demand = areas["time_to_plug_min"].to_numpy(), areas["demand_per_hour"].to_numpy()
    daily = study.city.system.profile is not None and by_hour["load_kw"].notna().any()
    return {
        **study.measures.agents.summary(),
        # A longer run has a higher peak, so this figure always comes from runs of the scenario's own length.
        **study.sample.measures.agents.summary(["peak_kw"]),
        **busiest_kw.columns("busiest_hour_kw"),
        "busiest_hour": by_hour["label"][by_hour["load_kw"].idxmax()] if daily else None,
        "worst_tenth_min": worst_tenth(minutes, demand) if demand.any() else None,
        "replications": study.measures.replications,
        "engine": study.sample.engine,
    }


def _kinds(study: Study) -> dict[str, Values]:
    city, kinds, kw = study.city, {}, station_kw(study.city)
    for kind, own in station_slices(city.system).items():
        part, ours = city.systems[kind], study.our_stations[own]
        rule = choice_of(city.scenario.drivers, kind)
        kinds[kind] = {
            "stations": ours.sum(),
            "plugs": part.plugs[ours].sum(),
            "kw": kw[own][ours].sum(),
            "load": part.load,
            "rule": {key: value for key, value in rule._asdict().items() if key != "patience"},
            **study.measures.kinds[kind].summary(),
            "theory": Theory({kind: study.theory.kinds[kind]}).summary,
        }
    return kinds


def _worst_stations(study: Study) -> WorstStations:
    # Where drivers move on or will not queue, a short wait says nothing of how full a station is.
    moving = any(part.stay_starts_at_plug or part.move_on for part in study.city.systems.values())
    figure, measures = "found_full_share" if moving else "wait_min", study.measures
    named, above = steady.worst_stations(measures.stations, figure, study.our_stations, measures.days)
    ids = study.city.stations["id"].to_numpy()
    return {"figure": figure, "ids": ids[named].tolist(), "above_average": ids[above].tolist()}


def _steadiness(study: Study) -> Steadiness:
    unsteady = steady.unsteady(study.measures, study.our_stations)
    own = study.measures is study.sample.measures
    return {
        "replications": study.measures.replications,
        "fixed": not own or study.city.scenario.simulation.replications is not None,
        "cap": study.sample.cap if own else study.measures.replications,
        "reached": not unsteady,
        "unsteady": unsteady,
    }


def _optimal_tolls(study: Study) -> OptimalTolls:
    return {
        "highest_toll_min": study.theory.per_station(lambda kind: kind.toll_min).max(),
        "equilibrium": study.theory.headline(lambda kind: kind.tolled),
        "agents": study.measures.agents.shifted(study.sample.measures.agents, study.tolled.agents)
        | study.tolled.agents.summary(["peak_kw"]),
        "agents_change": study.tolled.agents.change_from(study.untolled.agents),
    }


def _peak(study: Study, hourly: pd.DataFrame) -> Values:
    # By the low end of its interval, so that the few drivers of a night hour cannot make it the worst by chance.
    surely_failed = hourly["failed_share_low" if study.measures.replications > 1 else "failed_share"]
    longest, fullest = (hourly.loc[values.fillna(-1).idxmax()] for values in (hourly["wait_min"], surely_failed))
    return {
        "demand_hour": hourly["label"][hourly["demand_per_hour"].idxmax()],
        "wait_hour": longest["label"],
        "wait_min": longest["wait_min"],
        "failed_hour": fullest["label"],
        **{name: fullest[name] for name in ("failed_share", "failed_share_low", "failed_share_high")},
        "equilibrium": study.theory.headline(lambda kind: kind.peak) | {"demand_level": "peak hour"},
    }


def _agreement(study: Study, stations: pd.DataFrame) -> Agreement:
    """How far the agents are from the theory, on the whole map."""
    system, agents, fluid = study.city.system, study.measures.whole_map, study.theory.summary["equilibrium"]
    occupancy, wait_min = stations["occupancy"].to_numpy(), agents["wait_min"].mean
    error = occupancy_error(occupancy, stations["equilibrium_occupancy"].to_numpy())
    wait_gap, failed_gap = wait_min - fluid["wait_min"], agents["failed_share"].mean - fluid["failed_share"]
    close = error <= 0.05 and abs(wait_gap) <= max(0.5, 0.2 * wait_min)
    stays = [group.stay for group in system.drivers]
    return {
        "occupancy_error": error,
        "ode_occupancy_error": occupancy_error(occupancy, stations["ode_occupancy"].to_numpy()),
        "wait_gap_min": wait_gap,
        "failed_gap_share": failed_gap,
        "median_plugs": np.median(system.plugs),
        "fluid_trusted": bool(close and (not system.groups or abs(failed_gap) <= 0.02)),
        "exact_wait_formula": all(stay.kind == "exponential" for stay in stays) and "dc" not in study.city.systems,
        "ode_accuracy": {kind: solved.path.accuracy for kind, solved in study.theory.kinds.items()},
    }


def _warnings(study: Study) -> list[str]:
    """What limits these results, besides the inputs."""
    system, simulation, sample, notes = study.city.system, study.city.scenario.simulation, study.sample, []
    if sample.measures.replications < 2:
        notes.append("One replication gives no intervals. Raise [simulation] replications.")
    longest_stay = max(group.stay_min for group in system.drivers)
    if 60 * (simulation.warmup_hours or 0) < 3 * longest_stay:
        notes.append(
            "The warm-up is under three mean stays, so the agents' figures include the filling of an empty city."
        )
    if system.profile is not None and (simulation.hours or 0) % len(system.profile):
        period = f"the {len(system.profile)}-hour profile"
        notes.append(f"The measured hours are not whole periods of {period}, so some hours weigh more.")
    if system.profile is not None and np.diff(sample.series.times_min).max(initial=0) > 60:
        notes.append("A run this long is sampled less than once an hour, which blurs the load by hour. Lower hours.")
    if len(sample.recorded) < sample.wanted_records:
        kept = f"{len(sample.recorded)} of {sample.measures.replications}"
        notes.append(f"Trip records were kept for {kept} replications; more would take too much memory.")
    return notes
