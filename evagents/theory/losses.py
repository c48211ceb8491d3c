"""Small stations as a network of Erlang losses: what a design costs drivers, and what each further plug would save.

Each station is full with the chance that its offered load gives, independently of the others. Each place tries the
open stations in order of cost, and what one turns away is offered to the next. A backward pass over the same order
prices the load on every station (Kelly's implied costs), so the worth of a plug includes the relief to its neighbours.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Bools, Floats, Ints, Record, Records
from evagents.base.compiling import inlined, without_arrays
from evagents.theory.erlang import erlang_b

DEPTH = 16
"""The most stations that a driver tries."""
_RARE = 2e-3
"""A place's list ends where fewer of its drivers than this are still looking."""
_MOST_SWEEPS = 80

STATION = np.dtype([(name, float) for name in ("full", "stale", "fail", "price", "queue_price")])
"""The chances that a station is full, that it fills while a driver is on the way, and that a driver who stays at it
when full gets no plug; and the minutes that a unit of load costs others, when offered to it and when it queues."""
OFFER = np.dtype([(name, float) for name in ("load", "load_drive", "requests", "drive", "saving")])
"""Sums over the drivers who come to a station. `saving` is what a plug there saves them over looking further."""
INFORMED, UNINFORMED, QUEUEING = range(3)


class Options(NamedTuple):
    """The stations that each place could use, open or not, in compressed rows and in order of `cost_min`."""

    start: Ints
    station: Ints
    cost_min: Floats
    """As drivers weigh it, with their noise."""
    drive_min: Floats
    walk_min: Floats


class Drivers(NamedTuple):
    """How drivers behave, and what the objective counts for a minute of travel or queue and for going without."""

    informed_share: float
    move_on: int
    stale: bool
    """Whether a station can fill while a driver is on the way to it."""
    queue_min: float
    failure_min: float
    stay_min: float
    travel_weight: float
    wait_weight: float
    failure_weight: float


class Demand(NamedTuple):
    """Periods × places: the plugs that would be in use if nobody were turned away, and the requests that count."""

    load: Floats
    requests: Floats
    without_min: Floats
    """What a request counts for that has no station in reach."""


class Supply(NamedTuple):
    """Per station: its plugs (0 if closed), how it stretches stays, and an addition to its `cost_min`."""

    plugs: Ints
    stay_factor: Floats
    shift_min: Floats


class Losses(NamedTuple):
    """A steady state for each period."""

    minutes: float
    """The objective, summed over the requests."""
    place_min: Floats
    """Periods × places: the objective per request."""
    stations: Records
    offers: Records


def solve(
    options: Options,
    drivers: Drivers,
    demand: Demand,
    supply: Supply,
    start: Losses | None = None,
    tolerance: float = 1e-3,
) -> Losses:
    """Iterate on the offered loads, from those of `start`, until a sweep moves the objective by less than a share."""
    shape = (len(demand.load), len(supply.plugs))
    stations = np.zeros(shape, STATION) if start is None else start.stations.copy()
    offers = np.zeros((*shape, 3), OFFER) if start is None else start.offers.copy()
    place_min, listed = np.empty(demand.load.shape), _listed(options, supply)
    path = np.zeros(DEPTH + 1, _STEP)
    _respond(drivers, supply, offers, stations, 1.0)
    pace, last = 1.0, np.inf
    for _ in range(_MOST_SWEEPS):
        offers.view(float)[:] = 0
        _sweep(options, listed, drivers, demand, supply, stations, offers, place_min, path, False)
        minutes = float(np.vdot(place_min, demand.requests))
        saved, moved = _respond(drivers, supply, offers, stations, pace)
        if moved <= tolerance * minutes:
            break
        # Queues push drivers away as hard as they draw them, which can make the sweeps swing.
        pace, last = max(pace * 0.7, 0.15) if moved > last else pace, moved
    # The prices say how the last response would change the objective, which leaves an error of second order.
    return Losses(minutes - saved, place_min, stations, offers)


def offers_to_all(options: Options, drivers: Drivers, demand: Demand, supply: Supply, state: Losses) -> Losses:
    """The same state, with what each closed station would be offered if it alone opened."""
    offers, path = np.zeros_like(state.offers), np.zeros(DEPTH + 1, _STEP)
    place_min = np.empty(demand.load.shape)
    _sweep(options, _listed(options, supply), drivers, demand, supply, state.stations, offers, place_min, path, True)
    return state._replace(offers=offers)


def failures(options: Options, drivers: Drivers, demand: Demand, supply: Supply, state: Losses) -> tuple[Floats, Bools]:
    """Periods × places, the share that finds no plug at full stations; and which places have no station in reach."""
    counting = drivers._replace(travel_weight=0.0, wait_weight=0.0, failure_weight=1.0)
    failed, listed, path = np.empty(demand.load.shape), _listed(options, supply), np.zeros(DEPTH + 1, _STEP)
    in_reach = demand._replace(without_min=np.zeros(demand.load.shape))
    _sweep(
        options, listed, counting, in_reach, supply, state.stations, np.zeros_like(state.offers), failed, path, False
    )
    return failed, listed[:, 0] < 0


def worth(drivers: Drivers, supply: Supply, state: Losses) -> Floats:
    """Per station, the minutes that it would save with the plugs of `supply`, were all else as in `state`."""
    saved = np.zeros(len(supply.plugs))
    _add_worth(drivers, supply, state.offers, state.stations, saved)
    return saved


def _listed(options: Options, supply: Supply) -> Ints:
    listed = np.full((len(options.start) - 1, DEPTH + 1), -1)
    _list_open(options, supply, listed)
    return listed


@without_arrays
def _list_open(options: Options, supply: Supply, listed: Ints) -> None:
    """Each place's first open options, in order of cost."""
    for place in range(len(listed)):
        row, size = listed[place], 0
        for pair in range(options.start[place], options.start[place + 1]):
            if supply.plugs[options.station[pair]] == 0:
                continue
            cost, slot = _cost(options, supply, pair), size
            while slot and _cost(options, supply, row[slot - 1]) > cost:
                row[slot] = row[slot - 1]
                slot -= 1
            row[slot] = pair
            size += 1
            if size == DEPTH:
                break


@inlined
def _cost(options: Options, supply: Supply, pair: int) -> float:
    return options.cost_min[pair] + supply.shift_min[options.station[pair]]


_STEP = np.dtype(
    [(name, float) for name in ("reach", "stop", "limit", "sign", "stay_min", "ahead")] + [("queue", np.int64)]
)
"""A step down a place's list: the share of drivers who get so far, and of those, the share who `stop` to stay at the
best full station seen (`queue`). That costs `limit` as they weigh it, of which `sign` is for its being full, and
`stay_min` in the objective. `ahead` is the objective from this step on, the prices of load included."""


@inlined
def _stopping(step: Record, cost: float) -> float:
    """The share who stay at a full station rather than go on. It rises gradually, since signs vary."""
    return min(max((cost - step.limit) / (0.8 * step.sign) + 0.25, 0.0), 1.0)


@inlined
def _chances(full: float, stale: float, kind: int) -> tuple[float, float]:
    """The chances of going to a station and finding a plug, and of going there and finding it full."""
    if kind == INFORMED:
        return (1 - full) * (1 - stale), (1 - full) * stale
    return 1 - full, full


@inlined
def _staying_min(drivers: Drivers, fail: float) -> float:
    return fail * (drivers.wait_weight * drivers.queue_min + drivers.failure_weight)


@inlined
def _outcome(options: Options, drivers: Drivers, station: Record, pair: int, kind: int) -> tuple[float, float]:
    """The minutes that trying a station adds to the objective, and the chance of still looking afterwards."""
    free, blocked = _chances(station.full, station.stale, kind)
    drive = drivers.travel_weight * options.drive_min[pair]
    travel = drive + drivers.travel_weight * options.walk_min[pair]
    if drivers.move_on:
        return free * travel + blocked * drive, 1 - free
    return free * travel + blocked * (travel + _staying_min(drivers, station.fail)), 1 - free - blocked


@inlined
def _go_down(
    options: Options,
    row: Ints,
    drivers: Drivers,
    supply: Supply,
    stations: Records,
    kind: int,
    without_min: float,
    path: Records,
) -> tuple[int, float]:
    """Follow one place's drivers down its list; returns the stations tried and the objective per request."""
    most = DEPTH if kind == INFORMED else min(drivers.move_on + 1, DEPTH)
    first = path[0]
    first.reach, first.limit, first.sign, first.queue, first.stay_min = 1.0, np.inf, 1.0, -1, without_min
    tried, minutes = 0, 0.0
    while tried < most and row[tried] >= 0 and (tried == 0 or path[tried - 1].reach > _RARE):
        pair, step, after = row[tried], path[tried], path[tried + 1]
        station, cost = stations[options.station[pair]], _cost(options, supply, pair)
        step.stop = _stopping(step, cost)
        added, looking = _outcome(options, drivers, station, pair, kind)
        minutes += step.reach * (step.stop * step.stay_min + (1 - step.stop) * added)
        after.reach = step.reach * (1 - step.stop) * looking
        sign = station.fail * (drivers.queue_min + drivers.failure_min) + 1e-9
        if kind == UNINFORMED or cost + sign < step.limit:
            # An uninformed driver has paid for the drive already.
            travel = options.drive_min[pair] * (kind == INFORMED) + (1 - station.fail) * options.walk_min[pair]
            after.limit, after.sign, after.queue = cost + sign, sign, options.station[pair]
            after.stay_min = drivers.travel_weight * travel + _staying_min(drivers, station.fail)
        else:
            after.limit, after.sign, after.queue, after.stay_min = step.limit, step.sign, step.queue, step.stay_min
        tried += 1
    path[tried].stop = 1.0
    return tried, minutes + path[tried].reach * path[tried].stay_min


@inlined
def _offer(offer: Record, options: Options, drivers: Drivers, pair: int, load: float, requests: float) -> None:
    drive = options.drive_min[pair]
    offer.load += load
    offer.load_drive += load * drive
    offer.requests += requests
    offer.drive += requests * drivers.travel_weight * drive
    offer.saving -= requests * drivers.travel_weight * (drive + options.walk_min[pair])


@without_arrays
def _sweep(
    options: Options,
    listed: Ints,
    drivers: Drivers,
    demand: Demand,
    supply: Supply,
    stations: Records,
    offers: Records,
    place_min: Floats,
    path: Records,
    closed_too: bool,
) -> None:
    """Send every place's drivers down its list, and sum what each station is offered."""
    for period in range(len(stations)):
        state, sums = stations[period], offers[period]
        for place in range(len(listed)):
            place_min[period, place], row = 0.0, listed[place]
            for kind in range(2):
                share = drivers.informed_share if kind == INFORMED else 1 - drivers.informed_share
                if share == 0:
                    continue
                load, requests = share * demand.load[period, place], share * demand.requests[period, place]
                tried, minutes = _go_down(
                    options, row, drivers, supply, state, kind, demand.without_min[period, place], path
                )
                place_min[period, place] += share * minutes
                for k in range(tried, -1, -1):
                    step = path[k]
                    step.ahead = requests * step.stop * step.stay_min
                    if step.queue >= 0 and step.stop > 0:
                        queue, station = sums[step.queue, QUEUEING], state[step.queue]
                        step.ahead += load * step.stop * station.queue_price
                        queue.load += load * step.reach * step.stop / max(station.full, 1e-9)
                        queue.requests += requests * step.reach * step.stop
                    if k < tried:
                        pair, reach, ahead = row[k], step.reach * (1 - step.stop), path[k + 1].ahead
                        station, offer = state[options.station[pair]], sums[options.station[pair], kind]
                        _offer(offer, options, drivers, pair, load * reach, requests * reach)
                        offer.saving += reach * ahead
                        added, looking = _outcome(options, drivers, station, pair, kind)
                        step.ahead += (1 - step.stop) * (requests * added + load * station.price + looking * ahead)
                if not closed_too:
                    continue
                k = 0
                for pair in range(options.start[place], options.start[place + 1]):
                    while k < tried and _cost(options, supply, row[k]) < options.cost_min[pair]:
                        k += 1
                    if path[k].reach < _RARE or (kind == UNINFORMED and k > drivers.move_on):
                        break
                    if supply.plugs[options.station[pair]] == 0:
                        reach = path[k].reach * (1 - _stopping(path[k], options.cost_min[pair]))
                        offer = sums[options.station[pair], kind]
                        _offer(offer, options, drivers, pair, load * reach, requests * reach)
                        offer.saving += reach * path[k].ahead


@without_arrays
def _service(
    drivers: Drivers, plugs: int, factor: float, offer: Records, more: float, more_queueing: float
) -> tuple[float, float, float]:
    """The three chances of STATION, from a birth–death chain; `more` and `more_queueing` add to its loads."""
    informed, uninformed = offer[INFORMED].load, offer[UNINFORMED].load
    scale = factor * (1 + more / max(informed + uninformed, 1e-300))
    stay, stale = drivers.stay_min * factor, 0.0
    lost = erlang_b(plugs, scale * (informed + uninformed))
    if drivers.stale and informed > 0:
        fillings = lost / (1 - lost + 1e-12) * plugs / stay * offer[INFORMED].load_drive / informed
        stale = fillings / (1 + fillings)
        lost = erlang_b(plugs, scale * (informed * (1 - stale) + uninformed))
    if drivers.queue_min == 0:
        return lost, stale, 1.0
    joining = factor * (offer[QUEUEING].load + more_queueing)
    if drivers.move_on == 0:
        joining += scale * (uninformed + informed * stale * (1 - lost) / max(lost, 1e-12))
    freed = drivers.queue_min * plugs / stay
    term, total, failing, queue = 1.0, 1.0, 1 / (freed + 1), 0
    while term > 1e-7 * total and queue < 5000:
        queue += 1
        term *= joining / (plugs + queue * stay / drivers.queue_min)
        total += term
        failing += term * (queue + 1) / (freed + queue + 1)
        if total > 1e200:
            term, total, failing = term * 1e-100, total * 1e-100, failing * 1e-100
    return lost * total / (1 - lost + lost * total), stale, failing / total


@without_arrays
def _saving(drivers: Drivers, offer: Records, station: Record, chances: tuple[float, float, float]) -> float:
    """What a station with these chances saves the drivers who come to it."""
    full, stale, fail = chances
    staying = _staying_min(drivers, fail)
    # The load that queues is counted per minute of being full, so being full more often does not raise its price.
    saved = full * station.queue_price * offer[QUEUEING].load
    saved -= (staying - _staying_min(drivers, station.fail)) * offer[QUEUEING].requests
    for kind in range(2):
        free, blocked = _chances(full, stale, kind)
        own = offer[kind]
        saved += free * own.saving + blocked * (-own.drive if drivers.move_on else own.saving - staying * own.requests)
    return saved


@without_arrays
def _respond(drivers: Drivers, supply: Supply, offers: Records, stations: Records, pace: float) -> tuple[float, float]:
    """Move the open stations towards what their offers imply; returns the sum of the savings, and of their sizes."""
    saved = moved = 0.0
    for period in range(len(stations)):
        for j in range(len(supply.plugs)):
            plugs, factor, offer, station = (
                supply.plugs[j],
                supply.stay_factor[j],
                offers[period, j],
                stations[period, j],
            )
            if plugs == 0:
                continue
            chances, nudge = _service(drivers, plugs, factor, offer, 0.0, 0.0), 1e-3
            now = _saving(drivers, offer, station, chances)
            price = (
                now - _saving(drivers, offer, station, _service(drivers, plugs, factor, offer, nudge, 0.0))
            ) / nudge
            queue_price = 0.0
            if drivers.queue_min > 0 and offer[QUEUEING].load > 0:
                queueing = _service(drivers, plugs, factor, offer, 0.0, nudge)
                queue_price = (now - _saving(drivers, offer, station, queueing)) / nudge / max(chances[0], 1e-9)
            change = now - _saving(drivers, offer, station, (station.full, station.stale, station.fail))
            saved += change
            moved += abs(change) + 0.1 * abs(price - station.price) * (offer[INFORMED].load + offer[UNINFORMED].load)
            station.full += pace * (chances[0] - station.full)
            station.stale += pace * (chances[1] - station.stale)
            station.fail += pace * (chances[2] - station.fail)
            station.price += pace * (price - station.price)
            station.queue_price += pace * (queue_price - station.queue_price)
    return saved, moved


@without_arrays
def _add_worth(drivers: Drivers, supply: Supply, offers: Records, stations: Records, saved: Floats) -> None:
    for period in range(len(stations)):
        for j in range(len(saved)):
            if supply.plugs[j]:
                offer = offers[period, j]
                chances = _service(drivers, supply.plugs[j], supply.stay_factor[j], offer, 0.0, 0.0)
                saved[j] += _saving(drivers, offer, stations[period, j], chances)
