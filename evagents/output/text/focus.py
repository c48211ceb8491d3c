"""Which figures lead a set of results. Words, pictures and pages ask here, not what sort of drivers were run."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from evagents.output.store.records import Summary
from evagents.output.text.amounts import FIGURES, has_groups

_MOST_PARTS = 8


class Focus(NamedTuple):
    """Names are those of `FIGURES`."""

    lead: str
    """Places are ranked and mapped by it."""
    subject: str
    """What the main map shows."""
    changes: tuple[str, ...]
    """What a comparison says first."""
    tiles: tuple[str, ...]
    """What its page shows before and after."""
    cost: str
    """What the minutes that are compared at each corner are called."""

    @property
    def on_failures(self) -> bool:
        """Whether getting no plug matters more than the time to one."""
        return self.lead != "time_to_plug_min"


_QUEUES = Focus(
    "time_to_plug_min",
    "where queues form",
    changes=("time_to_plug_min", "worst_tenth_min"),
    tiles=("time_to_plug_min", "wait_min", "worst_tenth_min", "failed_share"),
    cost="time to a plug",
)
_ELASTIC = _QUEUES._replace(
    changes=("cost_min", "worst_tenth_min"),
    tiles=("time_to_plug_min", "wait_min", "cost_min", "failed_share"),
    cost="time lost per request",
)
_FAILURES = Focus(
    "failed_share",
    "where drivers get no plug",
    changes=("failed_share", "found_full_share", "time_to_plug_min"),
    tiles=("failed_share", "found_full_share", "time_to_plug_min", "cost_min"),
    cost="time lost per request",
)
_NEEDS = Focus(
    "away_share",
    "where residents cannot charge near home",
    changes=("away_share", "cost_min", "unmet_share"),
    tiles=("away_share", "elsewhere_share", "unmet_share", "cost_min"),
    cost="time lost per request",
)


def focus_of(summary: Summary) -> Focus:
    """The focus that suits these results."""
    giving_up = "comparison" in summary and summary["comparison"]["before"]["lost_share"]
    focus = _ELASTIC if summary["demand"]["elastic"] or giving_up or per_need(summary) else _QUEUES
    if has_groups(summary):
        with_residents = "residents" in summary.get("comparison", summary)
        focus = _NEEDS if with_residents and summary["agents"]["away_share"] is not None else _FAILURES
    return focus._replace(cost="time lost per charge needed") if per_need(summary) else focus


def per_need(summary: Summary) -> bool:
    """Whether `cost_min` is the cost of a need, and not that of a request."""
    if "comparison" in summary:
        return summary["comparison"].get("cost_per") == "need"
    return "cost_min" in summary["agents"]


def shows_needs(summary: Summary) -> bool:
    """Whether any driver does something after a failed attempt."""
    groups = summary["scenario"].get("groups", {}).values()
    return any(keys.get("retries") or keys.get("otherwise", "nothing") != "nothing" for keys in groups)


def label_of(name: str, summary: Summary) -> str:
    """What a figure is called in these results."""
    if name == "cost_min" and per_need(summary):
        return focus_of(summary).cost.capitalize()
    if name == "worst_tenth_min" and "comparison" in summary:
        return f"{focus_of(summary).cost.capitalize()}, worst-off tenth"
    return FIGURES[name][0]


def in_units(values: pd.Series, name: str) -> tuple[pd.Series, str]:
    """A figure's values as maps show them, and their unit."""
    return (100 * values, "%") if FIGURES[name][1] == "share" else (values, "min")


def load_parts(summary: Summary, load: pd.DataFrame) -> dict[str, str]:
    """By label, the columns that make up the load: the groups if they are few and known, else the kinds of plug."""
    groups = {f"{name} ({row['kind'].upper()})": f"group_{name}_kw" for name, row in summary.get("groups", {}).items()}
    kinds = {kind.upper(): f"{kind}_kw" for kind in summary.get("kinds", {})}
    fitting = (parts for parts in (groups, kinds) if 0 < len(parts) <= _MOST_PARTS and set(parts.values()) <= set(load))
    return next(fitting, {"All stations": "load_kw"})
