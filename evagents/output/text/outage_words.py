"""The table of `outages` in everyday words."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from evagents.base.errors import count
from evagents.output.text.amounts import amount, listed

Row = dict[Any, Any]
_MOST_NAMED = 3


def missed(outages: pd.DataFrame) -> pd.DataFrame:
    """The stations whose closing does harm beyond chance, worst first."""
    return outages[(outages["harm_min_low"] > 0) | np.isinf(outages["harm_min"])]


def headline(outages: pd.DataFrame) -> str:
    """The stations that would be missed most, as far as their intervals can tell them from the rest."""
    rows = missed(outages).to_dict("records")
    if not rows:
        return "No single station would clearly be missed."
    low, high = (outages[f"harm_min_{end}"].fillna(outages["harm_min"]).to_numpy() for end in ("low", "high"))
    for named in range(1, min(_MOST_NAMED, len(rows)) + 1):
        if low[:named].min() > high[named:].max(initial=-np.inf):
            return f"Drivers would miss {listed([_named(row) for row in rows[:named]])} most."
    close = int((high >= low[0]).sum())
    if close > _MOST_NAMED:
        return f"No one station would be missed most: {close:,} are too close to tell apart."
    return f"Drivers would probably miss {_named(rows[0])} most, but the next are too close to tell."


def _named(row: Row) -> str:
    return f"the {row['kind'].upper()} plugs of {row['name']}" if "kind" in row else row["name"]


def findings(outages: pd.DataFrame) -> list[str]:
    """What closing the first station would do, and how many matter."""
    harmful, lines = missed(outages), []
    stranding = np.isinf(harmful["harm_min"])
    if stranding.any():
        lines.append(f"Some drivers depend on {count(int(stranding.sum()), 'station')}, as they can reach no other.")
    for row in harmful[~stranding].head(1).to_dict("records"):
        lines.append(
            f"With {_named(row)} closed, drivers together lose {amount(row['harm_min_per_day'], 'count')} minutes "
            f"a day. Of the {amount(row['charges_per_day'], digits=1)} charges a day there, "
            f"{amount(row['no_plug_share'], 'share', digits=0)} would find no plug elsewhere."
        )
    lines.append(f"Drivers clearly lose in {len(harmful):,} of the {len(outages):,} closures tried.")
    if helpful := int((outages["harm_min_high"] < 0).sum()):
        lines.append(
            f"Time is saved in {count(helpful, 'closure')}. That can happen where drivers come from afar for a "
            "station's size or power, or try in vain at one that is often full. It is no reason to close one."
        )
    return lines


def _harm(row: Row) -> str:
    """The minutes lost a day, with their interval."""
    if np.isinf(row["harm_min"]):
        return f"strands {amount(row['stranded_share'], 'share')}"
    text = amount(row["harm_min_per_day"], "count")
    if row["harm_min"] == 0:
        return text
    requests = row["harm_min_per_day"] / row["harm_min"]
    low, high = (amount(requests * row[f"harm_min_{end}"], "count") for end in ("low", "high"))
    return f"{text} ({low} to {high})"


def destinations(row: Row) -> list[tuple[str, str, float]]:
    """The id, the name and the share of each station that surely takes over charges."""
    named = [(row[f"to_{k}_id"], row[f"to_{k}_name"], row[f"to_{k}_share"]) for k in (1, 2, 3)]
    return [entry for entry in named if pd.notna(entry[2])]


def outage_rows(outages: pd.DataFrame) -> list[list[str]]:
    """Every station, worst first, under a header."""
    by_district = "district" in outages and outages["district"].nunique() > 1
    header = ["No.", "Station closed", *["District"] * by_district, "Plugs", "Minutes lost a day", "Charges a day"]
    rows = [[*header, "Of these, no plug", "Next choice"]]
    for row in outages.to_dict("records"):
        others = [f"{name} ({amount(share, 'share', digits=0)})" for _, name, share in destinations(row)]
        rows.append(
            [
                str(row["rank"]),
                row["name"],
                *([row["district"] or "–"] if by_district else []),
                f"{row['plugs']:,} {row.get('kind', '').upper()}".strip(),
                _harm(row),
                amount(row["charges_per_day"], digits=1),
                amount(row["no_plug_share"], "share", digits=0),
                others[0] if others else "–",
            ]
        )
    return rows
