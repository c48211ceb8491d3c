"""Figures as text, and what each is called."""

from __future__ import annotations

from typing import Any

from evagents.output.store.records import Summary, Values

_UNITS = {
    "min": (1, 1, " min"),
    "share": (100, 1, " %"),
    "kw": (1, 0, " kW"),
    "kwh": (1, 0, " kWh"),
    "hours": (1, 0, " h"),
    "count": (1, 0, ""),
    "": (1, 2, ""),
}
FIGURES = {
    "time_to_plug_min": ("Time to a plug", "min"),
    "travel_min": ("Drive", "min"),
    "wait_min": ("Wait", "min"),
    "worst_tenth_min": ("Time to a plug, worst-off tenth", "min"),
    "unserved_share": ("Set off and get no plug", "share"),
    "lost_share": ("Never set off", "share"),
    "cost_min": ("Time lost per request, going without included", "min"),
    "utilisation": ("Plugs in use", "share"),
    "found_full_share": ("Find a station full", "share"),
    "failed_share": ("Get no plug", "share"),
    "walk_min": ("Walk back", "min"),
    "kwh_per_day": ("Energy a day", "kwh"),
    "kwh_unmet_per_day": ("Energy a day that drivers go without", "kwh"),
    "away_share": ("Residents' charges not near home", "share"),
    "first_try_share": ("Get a plug at the first try", "share"),
    "came_back_share": ("Come back for a plug", "share"),
    "fast_instead_share": ("Use DC instead", "share"),
    "elsewhere_share": ("Charge elsewhere", "share"),
    "unmet_share": ("Go without", "share"),
}
"""The label and the kind of each figure that is compared, in the order of differences.csv."""


def amount(value: float | None, kind: str = "", *, signed: bool = False, digits: int | None = None) -> str:
    """A figure with its unit, such as "4.2 min"; a dash if there is none."""
    if value is None or value != value:
        return "–"
    scale, usual, unit = _UNITS[kind]
    return f"{value * scale:{'+' if signed else ''}z,.{usual if digits is None else digits}f}{unit}".replace("-", "−")


def interval(figures: Values, name: str, kind: str, **style: Any) -> str:
    """ "3.9 to 4.5 min", or nothing if there is no interval."""
    low = figures.get(f"{name}_low")
    if low is None or low != low:
        return ""
    low, high = (amount(figures[f"{name}_{end}"], kind, **style) for end in ("low", "high"))
    return f"{low.removesuffix(_UNITS[kind][2])} to {high}"


def with_interval(figures: Values, name: str, kind: str, **style: Any) -> str:
    """ "4.2 min (3.9 to 4.5 min)"."""
    ends = interval(figures, name, kind, **style)
    return amount(figures[name], kind, **style) + (f" ({ends})" if ends else "")


def listed(parts: list[str]) -> str:
    """ "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def has_groups(summary: Summary) -> bool:
    """Whether the results are of groups of drivers, rather than of the paper's."""
    return bool(summary["city"].get("has_groups"))
