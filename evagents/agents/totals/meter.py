"""Energy: what each plugged car receives, and what stations draw.

It is worked out from the charges, site by site. A car draws the least of its own power, its plug's and an equal share
of the limit, until it has its energy or leaves. DC cars follow the charging curve and come first; AC cars share what
they leave of a site's limit. A managed plug also keeps to the cap of the hour. Drivers pay for energy at the price of
the hour in which they get it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.agents.trips import CHARGE, enlarged
from evagents.base.arrays import Floats, Ints, Record, Records
from evagents.base.compiling import pasted, without_arrays
from evagents.system.charging import CURVE, band_end, band_of, fit_charge, power_in_band
from evagents.system.groups import Group
from evagents.system.joint import AnySystem, JointSystem, parts_of

_SITE = np.dtype(
    [("limit", "f8"), ("clock", "f8"), ("first", "i8"), ("charging", "i8"), ("station", "i8"), ("capped", "i8")]
)
_STATION = np.dtype(
    [(name, "f8") for name in ("power", "limit", "drawn", "kwh", "full_min", "peak_kw", "paid")]
    + [("site", "i8"), ("neighbour", "i8"), ("charging", "i8"), ("fast", "?")],
    align=True,
)
_GROUP = np.dtype([("battery_kwh", "f8"), ("start_level", "f8"), ("kwh", "f8"), ("full_min", "f8"), ("paid", "f8")])
_CAR = np.dtype(
    [
        ("power", "f8"),
        ("since", "f8"),
        ("missing", "f8"),  # the kWh that it lacked at `since`, from when it has drawn `power`
        ("goal", "f8"),  # the kWh that it will lack when its band of the curve ends; 0 in the last one, and on AC
        ("due", "f8"),  # when that is, or when it leaves if that is sooner
        ("battery_kwh", "f8"),
        ("target", "f8"),
        ("paid", "f8"),
        ("band", "i8"),
    ]
)


class _Window(NamedTuple):
    begin: float
    end: float
    step: float


class _Sites(NamedTuple):
    site: Records
    station: Records
    charge: Records
    car: Records
    """These two have a run of slots per site, of which the first `charging` are in use."""
    terms: Records
    kw_by_hour: Floats
    cap_holds_min: Floats
    """For each hour of the day, the minutes from its start until the cap next changes."""
    price_so_far: Floats
    """Tariffs × 25: the price of one kW from midnight to the start of each hour."""


class _Readings(NamedTuple):
    station_steps: Floats
    group_steps: Floats
    """The change in mean power from one interval to the next, intervals × stations or groups."""
    group: Records
    counted: Ints
    corner_kwh: Floats
    receipts: Floats


class Meter:
    """Running totals of energy for the needs that began in the window, and the load from minute 0.

    Attributes
    ----------
    stations, groups, corner_kwh
        `kwh`, `full_min`, `paid` and `peak_kw` per station; the first three per group, from the `counted` corners;
        and the kWh of each corner's drivers.
    load_kw, group_load_kw
        Once closed: the mean power in each step of time, per station and per group.
    """

    def __init__(
        self, system: AnySystem, groups: list[Group], window: tuple[float, float, float], keep: bool, counted: Ints
    ) -> None:
        begin, end, step = window
        self.stations = np.zeros(len(system.plugs), _STATION)
        parts = parts_of(system).values()
        energies = [part.energy for part in parts if part.energy is not None]
        self.stations["power"] = np.concatenate([energy.power_kw for energy in energies])
        self.stations["limit"] = np.concatenate([np.asarray(energy.site_limit_kw) for energy in energies])
        self.stations["fast"] = np.concatenate([np.full(len(part.plugs), part.kind == "dc") for part in parts])
        site = system.site if isinstance(system, JointSystem) else np.arange(len(system.plugs))
        self.stations["site"] = site = np.unique(site, return_inverse=True)[1]

        sites = np.zeros(site.max() + 1, _SITE)
        sites["limit"] = np.inf
        np.minimum.at(sites["limit"], site, self.stations["limit"])
        # A site names one of its stations, and each station the next one there.
        named, neighbours = [-1] * len(sites), []
        for station, number in enumerate(site.tolist()):
            neighbours.append(named[number])
            named[number] = station
        sites["station"], self.stations["neighbour"] = named, neighbours
        # A DC car may linger here for a rounding error after the engine has passed its plug on.
        most_cars = int(2 * system.demand_per_min.sum() * end) + 1000
        slots = np.bincount(site, 2 * np.minimum(system.plugs, most_cars)).astype(np.int64)
        sites["first"] = np.cumsum(slots) - slots
        self._sites = _Sites(
            sites, self.stations, np.zeros(slots.sum(), CHARGE), np.zeros(slots.sum(), _CAR), *_operation_of(system)
        )
        sites["capped"] = np.bincount(site, self._sites.terms["capped"])
        self.priced = len(self._sites.price_so_far) > 0

        self.groups = np.array([(group.battery_kwh, group.start_level, 0, 0, 0) for group in groups], _GROUP)
        self.corner_kwh = np.zeros(len(system.demand_per_min))
        # Two more rows take whatever happens after the end.
        rows = int(end / step + 1e-9) + 2
        steps = np.zeros((rows, len(self.stations))), np.zeros((rows, len(self.groups)))
        self.load_kw, self.group_load_kw = steps[0][:-2], steps[1][:-2]
        self._readings = _Readings(*steps, self.groups, counted, self.corner_kwh, np.zeros((0, 2)))
        self._window, self._keep = _Window(begin, end, step), keep

    @property
    def receipts(self) -> Floats:
        """By request: the kWh received and the minutes plugged in but full, if trips are kept."""
        return self._readings.receipts

    def reserve(self, requests: int) -> None:
        """Make room for the receipts of ids below this."""
        if self._keep and requests > len(self.receipts):
            self._readings = self._readings._replace(receipts=enlarged(self.receipts, 2 * requests))

    def add(self, charges: Records) -> None:
        """Take in charges, each site's in order of time."""
        self.reserve(charges["id"].max(initial=-1) + 1)
        _meter(charges, self._sites, self._readings, self._window)

    def close(self) -> None:
        """Let the last cars finish, and add up the load."""
        endings = np.zeros(len(self.stations), CHARGE)
        endings["station"], endings["plug"] = np.arange(len(endings)), np.inf
        _meter(endings, self._sites, self._readings, self._window)
        for load in (self.load_kw, self.group_load_kw):
            np.cumsum(load, axis=0, out=load)
            # Steps up and down cancel only to within rounding.
            load[load < 1e-9] = 0.0


def _operation_of(system: AnySystem) -> tuple[Records, Floats, Floats, Floats]:
    """The last four of `_Sites`. The kinds of plug share the cap and the table of tariffs."""
    operations = [part.operated for part in parts_of(system).values()]
    cap, per_kwh = operations[0].kw_by_hour, operations[0].per_kwh
    other = np.array([np.roll(cap, -hour) != cap[hour] for hour in range(24)])
    holds_min = np.where(other.any(axis=1), 60.0 * other.argmax(axis=1), np.inf)
    so_far = np.column_stack([np.zeros(len(per_kwh)), per_kwh.cumsum(axis=1)])
    return np.concatenate([operation.terms for operation in operations]), cap, holds_min, so_far


@without_arrays
def _meter(charges: Records, sites: _Sites, readings: _Readings, window: _Window) -> None:
    """Run each charge's site up to its start, and connect it. One that starts at inf only empties the site."""
    for charge in charges:
        site = sites.site[sites.station[charge.station].site]
        connected = charge.plug == np.inf
        while True:
            slot = _first_due(site, sites.car)
            new_cap = _next_cap(site, sites) if slot >= 0 and site.capped else np.inf
            if slot >= 0 and new_cap < min(sites.car[slot].due, charge.plug):
                _pass_time(site, sites, new_cap, window)
                changed = range(site.first, site.first + site.charging)
            elif slot >= 0 and sites.car[slot].due <= charge.plug:
                _pass_time(site, sites, sites.car[slot].due, window)
                still_charging = _reach_due(site, slot, sites, readings, window)
                changed = range(slot, slot + still_charging)
            elif not connected:
                _pass_time(site, sites, charge.plug, window)
                _connect(site, charge, sites, readings)
                connected, changed = True, range(site.first + site.charging - 1, site.first + site.charging)
            else:
                break
            # Without a limit or a cap, no car affects another.
            everyone = range(site.first, site.first + site.charging)
            _share_power(site, everyone if site.limit < np.inf or site.capped else changed, sites, readings, window)


@pasted
def _first_due(site: Record, cars: Records) -> int:
    soonest, first = np.inf, -1
    for slot in range(site.first, site.first + site.charging):
        if cars[slot].due < soonest:
            soonest, first = cars[slot].due, slot
    return first


@pasted
def _next_cap(site: Record, sites: _Sites) -> float:
    hour = int(site.clock / 60)
    return 60.0 * hour + sites.cap_holds_min[hour % 24]


@pasted
def _price_until(prices: Floats, time: float) -> float:
    """What one kW costs from minute 0 to this time."""
    hour = int(time / 60)
    before, after = prices[hour % 24], prices[hour % 24 + 1]
    return hour // 24 * prices[24] + before + (after - before) * (time / 60 - hour)


@pasted
def _pass_time(site: Record, sites: _Sites, now: float, window: _Window) -> None:
    # The instant in which a leaving car lingers beside the next one is no peak.
    if now > max(site.clock, window.begin) + 1e-6 and site.clock < window.end:
        index = site.station
        while index >= 0:
            station = sites.station[index]
            station.peak_kw, index = max(station.peak_kw, station.drawn), station.neighbour
    site.clock = now


@pasted
def _connect(site: Record, charge: Record, sites: _Sites, readings: _Readings) -> None:
    slot, station = site.first + site.charging, sites.station[charge.station]
    site.charging += 1
    station.charging += 1
    sites.charge[slot] = charge
    car = sites.car[slot]
    car.power, car.since, car.missing, car.goal, car.due = 0.0, site.clock, charge.kwh, 0.0, charge.leave
    car.paid = 0.0
    if station.fast:
        group = readings.group[charge.group]
        car.battery_kwh, level = fit_charge(charge.kwh, group.battery_kwh, group.start_level)
        car.target = level + charge.kwh / car.battery_kwh
        _enter_band(car, band_of(level))


@pasted
def _enter_band(car: Record, band: int) -> None:
    car.band = band
    car.goal = max(car.target - band_end(band), 0.0) * car.battery_kwh if band < len(CURVE) - 1 else 0.0


@pasted
def _reach_due(site: Record, slot: int, sites: _Sites, readings: _Readings, window: _Window) -> bool:
    """A car enters the next band of the curve (True), has its energy, or leaves without all of it."""
    car, charge = sites.car[slot], sites.charge[slot]
    station = sites.station[charge.station]
    station.drawn = station.drawn - car.power if station.charging > 1 else 0.0
    _draw(car, charge, 0.0, site.clock, sites, readings, window)
    if site.clock < charge.leave:
        car.missing = car.goal
        if car.goal > 0:
            _enter_band(car, car.band + 1)
            return True
    received, full_min = charge.kwh - car.missing, 0.0 if station.fast else charge.leave - site.clock
    terms, gone = sites.terms[charge.station], site.clock + full_min
    paid = car.paid + terms.per_charge + terms.per_hour * (gone - charge.plug) / 60
    paid += terms.overstay * (gone > charge.limit + 1e-6)
    if window.begin <= charge.request < window.end:
        station.paid += paid
        station.kwh += received
        station.full_min += full_min
        readings.corner_kwh[charge.corner] += received
        if readings.counted[charge.corner]:
            readings.group[charge.group].kwh += received
            readings.group[charge.group].paid += paid
            readings.group[charge.group].full_min += full_min
    if len(readings.receipts):
        readings.receipts[charge.id, 0], readings.receipts[charge.id, 1] = received, full_min
    station.charging -= 1
    site.charging -= 1
    last = site.first + site.charging
    sites.car[slot], sites.charge[slot] = sites.car[last], sites.charge[last]
    return False


@pasted
def _share_power(site: Record, slots: range, sites: _Sites, readings: _Readings, window: _Window) -> None:
    spare_kw, slow_cars = site.limit, 0
    for slot in slots:
        station = sites.station[sites.charge[slot].station]
        if station.fast:
            spare_kw -= _fast_kw(sites.car[slot], sites.charge[slot], station)
        else:
            slow_cars += 1
    share_kw = max(spare_kw, 0.0) / max(slow_cars, 1)
    for slot in slots:
        car, charge = sites.car[slot], sites.charge[slot]
        station = sites.station[charge.station]
        power = _fast_kw(car, charge, station) if station.fast else min(charge.car_kw, station.power, share_kw)
        if sites.terms[charge.station].capped:
            power = min(power, sites.kw_by_hour[int(site.clock / 60) % 24])
        if power != car.power:
            station.drawn += power - car.power
            _draw(car, charge, power, site.clock, sites, readings, window)


@pasted
def _fast_kw(car: Record, charge: Record, station: Record) -> float:
    return power_in_band(car.band, charge.car_kw, min(station.power, station.limit / station.charging))


@pasted
def _draw(
    car: Record, charge: Record, power: float, now: float, sites: _Sites, readings: _Readings, window: _Window
) -> None:
    """Change the power that a car draws."""
    position = min(now / window.step, len(readings.group_steps) - 2.0)
    row = int(position)
    # The interval that the change falls in gets part of it, and the next one the rest.
    rest = (power - car.power) * (position - row)
    part = power - car.power - rest
    readings.station_steps[row, charge.station] += part
    readings.station_steps[row + 1, charge.station] += rest
    readings.group_steps[row, charge.group] += part
    readings.group_steps[row + 1, charge.group] += rest
    if len(sites.price_so_far) and car.power > 0:
        prices = sites.price_so_far[sites.terms[charge.station].tariff]
        car.paid += car.power * (_price_until(prices, now) - _price_until(prices, car.since))
    car.missing = max(car.missing - car.power * (now - car.since) / 60, 0.0)
    car.power, car.since, car.due = power, now, charge.leave
    if power > 0:
        car.due = min(charge.leave, now + 60 * max(car.missing - car.goal, 0.0) / power)
