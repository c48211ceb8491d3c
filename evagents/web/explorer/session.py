"""One scenario being explored: its baselines, and the layouts that were looked at last."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar

import numpy as np

from evagents.base.errors import InputError
from evagents.city.city import City, counted, plug_kw, roads_of
from evagents.city.edits import edited
from evagents.city.systems import kinds_in_use
from evagents.output.store.results import jsonable
from evagents.output.text.notes import weighed
from evagents.output.text.words import caveats_of
from evagents.system.joint import costs_needs, follows_needs
from evagents.web.basemap import city_basemap, packed_outlines
from evagents.web.explorer.answers import Data, answer
from evagents.web.explorer.cells import Cells
from evagents.web.explorer.costs import products
from evagents.web.explorer.edits import Edits, demand_changes, read_edits, with_stations
from evagents.web.explorer.pooling import pools_for
from evagents.web.explorer.runs import Drivers, Layout, Watch

Value = TypeVar("Value")


class Recent(Generic[Value]):
    """The values that were used last, so that memory levels off."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._values: OrderedDict[str, Value] = OrderedDict()

    def get(self, key: str, make: Callable[[], Value]) -> Value:
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
                return self._values[key]
        value = make()
        with self._lock:
            value = self._values.setdefault(key, value)
            while len(self._values) > self._size:
                self._values.popitem(last=False)
        return value


class Session:
    """Answers edits of one city. Any thread may ask."""

    def __init__(self, city: City) -> None:
        self.city, self._cells, self._pools = city, Cells(city), pools_for(city)
        self._own = self._baseline_of(city)
        # A large city's layout holds hundreds of megabytes once its long runs have begun.
        kept = 4 if self._pools is None else 2
        self._baselines, self._layouts = Recent[Layout](kept), Recent[Layout](kept)

    def _baseline_of(self, city: City) -> Layout:
        return Layout(city, Drivers(city, self._cells, self._pools))

    def layout(self, edits: Edits) -> Layout:
        """The edited city, ready to run. A bad edit raises an InputError."""
        baseline = self._own
        if changes := demand_changes(self.city, edits):
            key = edits.demand_only().key
            baseline = self._baselines.get(key, lambda: self._baseline_of(edited(self.city, changes=changes)))
        if not edits.stations:
            return baseline
        return self._layouts.get(edits.key, lambda: Layout(with_stations(baseline.city, edits), baseline.drivers))

    def evaluate(self, edits: Edits, stage: int = 0, watch: Watch = lambda: None, against: Edits | None = None) -> Data:
        """What the edits change, from the scenario's stations or from those of `against`, at the edits' demand."""
        watch()
        after = self.layout(edits)
        before = self.layout(Edits({} if against is None else against.stations, edits.demand))
        return jsonable(answer(before, after, stage, watch, self.city))

    def warm_up(self) -> None:
        """Compile, build the indexes and run the baseline, so that the user's first edit is as quick as any."""
        self.evaluate(read_edits({}))
        place = {name: float(self.city.stations[name].iloc[0]) for name in ("lon", "lat")}
        # With the user's own travel times, no station can be added.
        with suppress(InputError):
            kind = products(self.city)[0].kind
            self.evaluate(read_edits({"add": [{**place, "plugs": 1, "kind": kind}]}))

    def description(self) -> Data:
        """What the page needs to know of the city."""
        city, scenario = self.city, self.city.scenario
        stations = city.stations.filter(["id", "name", "lon", "lat", "plugs", "kind", "site"])
        power = plug_kw(city)
        offers: list[Any] = [
            {"name": one.name, "kind": one.kind, "power_kw": one.power_kw, "plugs": one.min_size}
            for one in products(city)
        ]
        ours = [] if city.districts is None else city.districts.table["ours"].tolist()
        listed = scenario.demand.years
        years = range(listed[0], listed[-1] + 1) if listed else []
        facts = {
            "name": city.name,
            "caveats": caveats_of(scenario.stations.invented, city.demand_basis, scenario.demand.calibrated),
            "warnings": [note for notes in weighed(city.warnings) for note in notes],
            "has_groups": bool(scenario.groups),
            "whole_map": all(ours),
            "kinds": kinds_in_use(scenario),
            "per_need": costs_needs(city.system),
            "follows_needs": follows_needs(city.system),
            "has_products": bool(scenario.plan.products),
            "products": offers,
            "bounds": _heart(city),
            "evs": city.evs,
            "year": scenario.demand.year if listed else None,
            "years": [{"year": year, "evs": scenario.demand.evs_in(year)} for year in years],
            "stations": stations.assign(power_kw=power).to_dict("records"),
        }
        return jsonable(facts) | {"basemap": city_basemap(city), "cells": packed_outlines(self._cells.outlines)}


def _heart(city: City) -> list[list[float]]:
    """South-west and north-east of nearly all the demand that counts, with a margin. An edit's effects are local."""
    places = roads_of(city).corners[["lat", "lon"]].to_numpy()
    demand = city.system.demand_per_min * counted(city)
    low, high = np.quantile(places, [0.03, 0.97], axis=0, weights=demand, method="inverted_cdf")
    margin = 0.06 * (high - low) + 0.003
    return [(low - margin).tolist(), (high + margin).tolist()]
