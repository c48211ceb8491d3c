"""From connectors to the plugs that carry them: the rules that several registers share."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from evagents.inputs.stations import cells
from evagents.inputs.stations.cells import AC, DC, FASTEST_AC_KW
from evagents.inputs.stations.entries import NOT_FOR_CARS, Plugs, behind

FEWEST_WATTS = 1000
"""No car charges with less, so a smaller number is one of kW."""
_MOST_VOLTS_TO_NEUTRAL = 300
_HEAVY = re.compile(r"pantograph|(?<![a-z])mcs|megawatt", re.IGNORECASE)
_CARS = re.compile(r"(?<![a-z])(all|any|anyvehicle|cars?|passengercar|personalvehicle\w*|electricvehicle|m1)(?![a-z])")
_OTHERS = re.compile(r"lorr|truck|heavy|bus|motorcycle|moped|scooter|bike|bicycle|two.?wheel|boat|^(m[23]|n[23])$")


class Connector(NamedTuple):
    """A socket or a lead, with its type and its current in the register's own words."""

    type: str
    current: str = ""
    power_kw: float = math.nan

    @property
    def kind(self) -> str:
        """The type decides, since operators often misstate the current. Only early Superchargers feed DC by Type 2."""
        by_type, by_current = cells.kind_named(self.type, self.power_kw), cells.kind_named(self.current)
        if by_type == AC and by_current == DC:
            return AC if self.power_kw <= FASTEST_AC_KW else DC
        return by_type or by_current


def plug_with(connectors: Sequence[Connector]) -> Plugs:
    """The one plug that offers these connectors. Pantographs and megawatt leads fit no car."""
    fitting = [connector for connector in connectors if not _HEAVY.search(connector.type)]
    kinds = {connector.kind for connector in fitting}
    power = cells.highest([connector.power_kw for connector in fitting])
    left_out = NOT_FOR_CARS if connectors and not fitting else ""
    return Plugs(1, cells.kind_of(AC in kinds, DC in kinds, power), power, left_out=left_out)


def sharing_dc_leads(typed: Iterable[tuple[str, Plugs]]) -> list[Plugs]:
    """A plug for each connector, given with its type, but one for the CCS and CHAdeMO leads of a rapid charger."""
    plugs = []
    leads = defaultdict(list)
    for name, group in typed:
        if group.kind == DC and not group.left_out:
            leads[cells.word(name)].append(group)
        else:
            plugs.append(group)
    rapid = [group for groups in leads.values() for group in groups]
    if len(leads) > 1:
        rapid = behind(rapid, max(sum(group.count for group in groups) for groups in leads.values()))
        for group in rapid:
            group.guess = "with DC leads of several types, which serve one car at a time"
    return plugs + rapid


def from_watts(value: object) -> float:
    """In kW, a power that should be in watts; NaN if there is none."""
    watts = cells.positive(value)
    return watts if watts < FEWEST_WATTS else watts / 1000


def from_current(volts: float, amperes: float, phases: float) -> float:
    """The kW of a supply."""
    if phases == 3 and volts > _MOST_VOLTS_TO_NEUTRAL:
        # Standards ask for the voltage to neutral, but many feeds give the 400 V between phases.
        volts /= math.sqrt(3)
    return round(volts * amperes * phases / 1000, 2)


def from_rating(text: str) -> float:
    """The kW of a rating in words, such as "150 kW DC" or "400V 3-phase max 32A"."""
    if stated := re.search(r"([\d.,]+) *kw", text, re.IGNORECASE):
        return cells.kilowatts(stated[1])
    supply = re.search(r"(\d+)(?: *- *\d+)? *V\b.*?([13]).?phase.*?(\d+) *A\b", text, re.IGNORECASE)
    return from_current(float(supply[1]), float(supply[3]), float(supply[2])) if supply else math.nan


def only_for_others(vehicles: Iterable[str]) -> bool:
    """Whether these names of vehicles include lorries, buses, two-wheelers or boats, and no car."""
    names = [name.lower() for name in vehicles]
    return any(map(_OTHERS.search, names)) and not any(map(_CARS.search, names))
