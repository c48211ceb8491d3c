"""What every register's module yields: an `Entry` for each row, which holds its `Plugs`."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from evagents.files.table import Table
from evagents.inputs.stations.cells import DC, FASTEST_AC_KW, number

NOT_WORKING, NOT_PUBLIC, NOT_FOR_CARS = "not in service", "not public", "not for cars"
LISTED_TWICE = "listed twice"
_NO_HOUSE_NUMBER = re.compile(
    r"[0\W]*|k\.? ?a\.?|o(hne|\.)? ?(nr|nummer|hnr)?\.?|keine|s/?n|n/?a|null|none", re.IGNORECASE
)
_COUNTS = ("ports", "chargers", "connectors", "num_plugs", "n_plugs")


@dataclass(slots=True)
class Plugs:
    """Plugs that are alike. A plug serves one car at a time, however many connectors it has.

    Attributes
    ----------
    kind
        "ac", "dc", or empty if the register does not say.
    key
        What tells a single plug from all others in the file. Of those with one key, the latest counts.
    roaming_id
        A second identity, which is compared among working plugs only, since a new plug may inherit an old one's.
    ids
        The ids by which status feeds may name the plug.
    left_out
        Why these plugs do not count.
    guess
        What had to be assumed, in words that follow "12 plugs".
    """

    count: float = 1
    kind: str = ""
    power_kw: float = math.nan
    key: str = ""
    roaming_id: str = ""
    ids: tuple[str, ...] = ()
    left_out: str = ""
    guess: str = ""


@dataclass(slots=True)
class Entry:
    """A row of a register.

    Attributes
    ----------
    id, name, town
        These pass to the site, if this is its first row.
    key
        What tells the record from all others. Of the rows with one key, the one `updated` last counts.
    station
        Nearby rows with one value form a site. Rows without one merge by place alone.
    declared
        Where rows are plugs: the site's own total, which makes up for plugs that have no row.
    limit_kw
        The power that the row's plugs share.
    left_out
        Why the row does not count.
    guess
        What had to be assumed, in words that follow "12 rows".
    """

    id: str
    name: str
    plugs: list[Plugs] = field(default_factory=list)
    town: str = ""
    key: str = ""
    updated: str = ""
    station: str = ""
    declared: float = math.nan
    limit_kw: float = math.nan
    left_out: str = ""
    guess: str = ""


@dataclass(frozen=True)
class Register:
    """How to read one register. Each tuple of column names lists alternatives.

    Attributes
    ----------
    marks
        Columns that together identify the register.
    entries
        Gives an entry for each row in turn, from the table and its rows' `lon` and `lat`.
    confirms
        Whether the cells agree, where other files may have the same marks.
    lon, lat, pair
        The coordinates, if their headers are unusual. A pair is "lat, lon", or "[lon, lat]" in brackets.
    places
        Gives `lon` and `lat` for a register that needs more than those columns.
    home
        West, south, east and north of the country. A row that lies there only with lon and lat swapped is put right.
    repeats
        What to call the rows that share a key.
    """

    title: str
    marks: tuple[tuple[str, ...], ...]
    entries: Callable[[Table, pd.DataFrame], Iterable[Entry]]
    confirms: Callable[[Table], bool] | None = None
    lon: tuple[str, ...] = ()
    lat: tuple[str, ...] = ()
    pair: tuple[str, ...] = ()
    places: Callable[[Table], pd.DataFrame | None] | None = None
    home: tuple[float, float, float, float] | None = None
    repeats: str = LISTED_TWICE

    def marks_are_in(self, table: Table) -> bool:
        """Whether a table has the register's columns."""
        return all(table.find(*names) for names in self.marks)


def counted_in(table: Table, *more: str) -> bool:
    """Whether most rows count their plugs under a header of a user's own list, or one of these."""
    columns = filter(table.find, (*_COUNTS, *more))
    return any(2 * sum(number(cell) > 0 for cell in table.text(name)) > len(table.frame) for name in columns)


def columns_of_power(table: Table) -> list[str]:
    """The columns whose headers speak of a power."""
    pattern = r"(?i)power(?!.?type)|kw(?!h)|leistung|puiss|potenc"
    return [str(name) for name in table.frame.columns if re.search(pattern, str(name))]


def street_address(street: str, house_number: str = "") -> str:
    """A street and its house number, without the 0 or the dash by which a register says that there is none."""
    street = re.sub(r"^0+,? +|,? +0+$", "", street)
    return street if _NO_HOUSE_NUMBER.fullmatch(house_number) else f"{street} {house_number}".strip()


def tell_apart(plugs: list[Plugs]) -> list[Plugs]:
    """A unit's plugs, without an identity that several of them share: some operators give all of them the same id."""
    for identity in ("key", "roaming_id"):
        times = Counter(getattr(plug, identity) for plug in plugs)
        for plug in plugs:
            if times[getattr(plug, identity)] > 1:
                setattr(plug, identity, "")
    return plugs


def first_reason(reasons: dict[str, bool]) -> str:
    """The first reason that holds; empty if none does."""
    return next((reason for reason, holds in reasons.items() if holds), "")


def fastest_first(plugs: Iterable[Plugs]) -> list[Plugs]:
    """The plugs in an order that does not depend on the file's. DC of unknown power counts as faster than any AC."""

    def rank(group: Plugs) -> tuple[float, str, float]:
        power = group.power_kw if group.power_kw > 0 else FASTEST_AC_KW + 1 if group.kind == DC else 0
        return -power, group.kind, -group.count

    return sorted(plugs, key=rank)


def share_out(total: float, weights: Sequence[float]) -> list[float]:
    """Whole shares of a total, by largest remainder; a tie goes to the earlier weight."""
    exact = [total * weight / sum(weights) for weight in weights]
    shares = [share // 1 for share in exact]
    neediest = sorted(range(len(exact)), key=lambda k: shares[k] - exact[k])
    for k in neediest[: round(total - sum(shares))]:
        shares[k] += 1
    return shares


def scaled(groups: Sequence[Plugs], total: float) -> list[Plugs]:
    """`total` plugs, in the proportions of these groups."""
    groups = fastest_first(groups)
    shares = share_out(total, [group.count for group in groups])
    return [replace(group, count=share) for group, share in zip(groups, shares, strict=True) if share]


def by_kind(connectors: Sequence[Plugs]) -> list[list[Plugs]]:
    """The connectors of each kind, the fastest first."""
    kinds = defaultdict(list)
    for group in fastest_first(connectors):
        kinds[group.kind].append(group)
    return list(kinds.values())


def behind(connectors: Sequence[Plugs], total: float) -> list[Plugs]:
    """The `total` plugs that carry these connectors, given as a group for each type.

    Where connectors outnumber plugs, the types of one kind are alternatives on the same plugs, such as CCS and
    CHAdeMO. The kinds then share the total, and the fastest connectors count.
    """
    if not connectors or not total >= 1 or total % 1:
        return [Plugs(total)]
    if sum(group.count for group in connectors) <= total:
        return scaled(connectors, total)
    kinds = by_kind(connectors)
    shares = share_out(total, [max(group.count for group in groups) for groups in kinds])
    if 0 in shares and max(shares) > 1:
        shares[shares.index(max(shares))] -= 1
        shares[shares.index(0)] = 1
    plugs = []
    for groups, left in zip(kinds, shares, strict=True):
        for group in groups:
            taken = left if group is groups[-1] else min(left, group.count)
            left -= taken
            if taken:
                plugs.append(replace(group, count=taken))
    return plugs
