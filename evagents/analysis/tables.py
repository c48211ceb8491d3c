"""The tables of a study: by station, corner, area, district, group, time and trip."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.analysis.areas import area_sums, street_names, with_neighbours
from evagents.analysis.coverage import district_coverage
from evagents.analysis.measures import NEED_SHARES, local_means
from evagents.analysis.place_names import nearest_places
from evagents.analysis.replications import estimate
from evagents.analysis.study import Study
from evagents.base.arrays import ratio
from evagents.city.city import district_names, roads_of
from evagents.system.joint import station_slices
from evagents.system.usage import hour_label

BY_DISTRICT = (
    *("time_to_plug_min", "found_full_share", "failed_share", "walk_min", "kwh_per_day"),
    *(*NEED_SHARES, "away_share", "needs_per_day", "kwh_elsewhere_per_day", "kwh_unmet_per_day"),
)
"""The agents' figures that each district has, with their intervals."""
_LOCAL = ("time_to_plug_min", "lost_share", "found_full_share", "failed_share", "walk_min", *NEED_SHARES, "away_share")
_FOLDED = ("agents_occupancy", "ode_occupancy", "agents_queueing", "load_kw")
_OF_GROUPS = ["group", "moves", "walk_min", "found_full", "reason", "need", "attempt"]


def corner_table(study: Study) -> pd.DataFrame:
    """A row per corner."""
    city, theory, roads = study.city, study.theory, roads_of(study.city)
    demand = city.system.demand_per_min
    near = local_means(with_neighbours(roads, demand, [study.measures.corners], requests=150)[0])
    columns = {
        "area": study.area_of_corner,
        "demand_per_hour": demand * 60,
        **{name: near[name] for name in _LOCAL},
        "equilibrium_time_to_plug_min": theory.per_corner(lambda kind: kind.time_to_plug_min),
        "equilibrium_lost_per_hour": 60 * sum(kind.selfish.lost_per_min for kind in theory.kinds.values()),
        "nearest_min": theory.per_corner(lambda kind: kind.nearest.travel_min),
    }
    for prefix, (kind, own) in zip(("", "dc_"), station_slices(city.system).items(), strict=False):
        ids, solved = np.append(city.stations["id"].to_numpy()[own], ""), theory.kinds[kind]
        columns[f"{prefix}station"] = ids[solved.selfish.station]
        columns[f"{prefix}nearest_station"] = ids[solved.nearest.station]
        columns[f"{prefix}optimal_station"] = ids[solved.best.station]
    for name, minutes in zip(("ac_walk_min", "dc_drive_min"), study.nearest_min.values(), strict=True):
        columns[name] = np.where(np.isfinite(minutes), minutes, np.nan)
    if city.districts is not None:
        columns["district"] = district_names(city, city.districts.of_corner)
    return roads.corners[["node", "lon", "lat"]].assign(**columns)


def area_table(study: Study) -> pd.DataFrame:
    """A row per area of equal demand, the worst served first."""
    roads, ours = roads_of(study.city), np.flatnonzero(study.area_of_corner >= 0)
    label, demand = study.area_of_corner[ours], study.city.system.demand_per_min
    figures, weight = local_means(area_sums(study.measures.corners[ours], label)), np.bincount(label, demand[ours])
    lon, lat = (
        ratio(np.bincount(label, (demand * roads.corners[axis].to_numpy())[ours]), weight) for axis in ("lon", "lat")
    )
    streets = street_names(roads, study.area_of_corner, demand)
    table = pd.DataFrame(
        {
            "area": np.arange(len(weight)),
            "street": [streets.get(area, "") for area in range(len(weight))],
            "lon": lon,
            "lat": lat,
            "demand_per_hour": weight * 60,
            **{name: figures[name] for name in _LOCAL},
            "place": _main_places(study, len(weight)),
        }
    )
    order = ["away_share", *["failed_share"] * bool(study.city.system.groups), "time_to_plug_min"]
    return table.sort_values(order, ascending=False, ignore_index=True)


def _main_places(study: Study, areas: int) -> list[str]:
    """For each area, the named place nearest to most of its demand, or else the district that holds most of it."""
    city, place = study.city, nearest_places(study.city)
    if city.districts is not None and len(city.districts.table) > 1 and roads_of(city).places.empty:
        place = district_names(city, city.districts.of_corner)
    corners = pd.DataFrame({"area": study.area_of_corner, "place": place, "demand": city.system.demand_per_min})
    near = corners.groupby(["area", "place"], as_index=False)["demand"].sum().sort_values("demand", kind="stable")
    main = dict(zip(near["area"], near["place"], strict=True))
    return [main.get(area, "") for area in range(areas)]


def district_table(study: Study) -> pd.DataFrame | None:
    """With districts: a row for each, ours or not. Drivers count where they start from."""
    districts, measured = study.city.districts, study.measures.districts
    if districts is None or measured is None:
        return None
    figures = pd.DataFrame({"requests_per_day": measured["requests_per_day"].mean, **measured.summary(BY_DISTRICT)})
    if "cost_min" in measured.values:
        figures = figures.assign(**measured.summary(["cost_min"]))
    names = pd.DataFrame(districts.table[["name", "ours"]]).reset_index(drop=True)
    return pd.concat([names, figures, district_coverage(study.city, study.nearest_min)], axis=1)


def timeseries(study: Study) -> pd.DataFrame:
    """A row per time and station."""
    series, theory = study.sample.series, study.theory
    times, stations = series.first_occupancy.shape
    columns = {
        **series.occupancy.columns("agents_occupancy"),
        "ode_occupancy": theory.per_station(lambda kind: kind.path.occupancy),
        "equilibrium_occupancy": np.tile(theory.per_station(lambda kind: kind.selfish.occupancy), times),
        "first_run_occupancy": series.first_occupancy,
        "load_kw": series.load_kw,
    }
    table = {
        "time_min": np.repeat(series.times_min, stations),
        "station": study.city.stations["id"].array.take(np.tile(np.arange(stations), times)),
    }
    return pd.DataFrame(table | {name: values.ravel() for name, values in columns.items()})


def city_timeseries(study: Study) -> pd.DataFrame:
    """A row per time, for all stations together."""
    series, theory = study.sample.series, study.theory
    columns = {
        "time_min": series.times_min,
        **estimate(series.city("agents_occupancy")).columns("agents_occupancy"),
        "ode_occupancy": theory.per_station(lambda kind: kind.path.occupancy).sum(axis=1),
        "equilibrium_occupancy": theory.per_station(lambda kind: kind.selfish.occupancy).sum(),
        **estimate(series.city("agents_queueing")).columns("agents_queueing"),
        "ode_queueing": theory.per_station(lambda kind: kind.path.occupancy - kind.path.charging).sum(axis=1),
        **estimate(series.city("load_kw")).columns("load_kw"),
    }
    if not study.our_stations.all():
        columns |= estimate(series.city("our_load_kw")).columns("our_load_kw")
    columns["first_run_load_kw"] = series.city("our_load_kw")[0]
    return pd.DataFrame(columns)


def hourly_table(study: Study, city_series: pd.DataFrame) -> pd.DataFrame | None:
    """With a profile: the periodic regime, a row per hour of the day or week."""
    system, measured = study.city.system, study.measures.hours
    if system.profile is None:
        return None
    period, series = len(system.profile), city_series[study.sample.series.measured].iloc[:-1]
    folded = series.groupby((series["time_min"] // 60 % period).astype(int)).mean().reindex(range(period))
    return pd.DataFrame(
        {
            "hour": np.arange(period),
            "label": [hour_label(hour, period) for hour in range(period)],
            "demand_per_hour": system.profile * system.demand_per_min.sum() * 60,
            **measured.summary(["wait_min"]),
            "travel_min": measured["travel_min"].mean,
            **{name: folded[name].to_numpy() for name in _FOLDED},
            **measured.summary(["found_full_share", "failed_share"]),
        }
    )


def trip_table(study: Study) -> pd.DataFrame | None:
    """A row per request of the recorded replications, with the node and the station's id."""
    if not study.sample.recorded:
        return None
    runs = [trips for trips, _ in study.sample.recorded]
    first_needs = np.cumsum([0, *(trips["need"].nunique() for trips in runs)])
    trips = pd.concat([own.assign(replication=k, need=own["need"] + first_needs[k]) for k, own in enumerate(runs)])
    trips = trips.reset_index(drop=True).assign(
        node=roads_of(study.city).corners["node"].to_numpy()[trips["corner"]],
        station_id=pd.Categorical.from_codes(trips["station"], study.city.stations["id"].rename(None)),
    )
    return trips[[*trips.columns.drop(_OF_GROUPS), *_OF_GROUPS]]


def move_table(study: Study) -> pd.DataFrame | None:
    """A row per move of those trips from a full station; `trip` is the row of `trip_table`."""
    runs = study.sample.recorded
    if not runs:
        return None
    first_rows = np.cumsum([0, *(len(trips) for trips, _ in runs)])
    moves = [own.assign(trip=own["trip"] + first) for (_, own), first in zip(runs, first_rows, strict=False)]
    return pd.concat(moves, ignore_index=True)
