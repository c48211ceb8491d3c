"""What changes between two cities, from the measures of runs on the same drivers."""

from __future__ import annotations

import dataclasses
from typing import Any

import pandas as pd

from evagents.analysis.coverage import district_coverage
from evagents.analysis.measures import Figures, Measures
from evagents.analysis.tables import BY_DISTRICT
from evagents.city.city import City, roads_of
from evagents.city.districts import Districts

_COVERAGE = ("ac_plugs", "dc_plugs", "kw", "kw_per_ev", "ac_walk_share", "dc_drive_share", "no_driveway_walk_share")


def with_same_districts(before: City, after: City) -> tuple[City, City]:
    """Both cities with the second's districts, or else the first's, so that both count the same ground."""
    districts = after.districts or before.districts
    if districts is None:
        return before, after

    def inside(city: City) -> City:
        if city.districts is districts:
            return city
        corners = roads_of(city).corners
        own = Districts(districts.table, districts.locate(corners["lon"], corners["lat"]))
        return dataclasses.replace(city, districts=own)

    return inside(before), inside(after)


def sides(before: Figures, after: Figures) -> dict[str, dict[str, Any]]:
    """`before`, `after` and `change`, less the peak power, which depends on the length of a run."""
    names = [[name for name in side.values if name != "peak_kw"] for side in (before, after)]
    change = {name: value for name, value in after.change_from(before).items() if not name.startswith("peak_kw")}
    return {"before": before.summary(names[0]), "after": after.summary(names[1]), "change": change}


def part_changes(before: Measures, after: Measures) -> dict[str, Any]:
    """The `sides` of the groups and of the kinds of plug that both cities have."""
    parts = {"groups": (before.groups, after.groups), "kinds": (before.kinds, after.kinds)}
    return {
        part: {name: sides(old[name], new[name]) for name in new if name in old} for part, (old, new) in parts.items()
    }


def district_changes(table: pd.DataFrame, city_before: City, before: Measures, after: Measures) -> pd.DataFrame:
    """The columns that a comparison adds to the second city's table of districts."""
    assert before.districts is not None and after.districts is not None
    change, covered, columns = after.districts.change_from(before.districts), district_coverage(city_before), {}
    for name in BY_DISTRICT:
        columns[f"before_{name}"] = before.districts[name].mean
        columns |= {f"change_{name}{end}": change[f"{name}{end}"] for end in ("", "_low", "_high")}
    for name in (name for name in _COVERAGE if name in table and name in covered):
        columns |= {f"before_{name}": covered[name], f"change_{name}": table[name] - covered[name]}
    return pd.DataFrame(columns)
