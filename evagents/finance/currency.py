"""Keeping to one currency. Nothing is ever converted, so sums that are assumed can only join sums that they suit."""

from __future__ import annotations

from collections.abc import Sequence

DOLLARS = "US$"
_NAMES = {
    DOLLARS: ("usd", "us$", "us dollars"),
    "€": ("eur", "€", "euro", "euros"),
    "£": ("gbp", "£", "pound", "pounds"),
    "$": ("$", "dollar", "dollars"),
}
_DEAREST_KWH, _DEAREST_PLUG_KW = 2.0, 20_000.0
"""No kWh, and no kW of a new plug, costs more than this in dollars, euros or pounds."""


def _sign(currency: str | None) -> str:
    name = (currency or "").strip()
    return next((sign for sign, names in _NAMES.items() if name.lower() in names), name)


def may_be_dollars(currency: str | None) -> bool:
    """Whether sums with this label can be added to US dollars."""
    return _sign(currency) in ("", "$", DOLLARS)


def cost_currency(currency: str | None, *, assumed: bool, given: bool) -> str | None:
    """The label of a cost of building with `assumed` parts, `given` parts or both; None if they mix currencies."""
    if not assumed:
        return currency or ""
    if may_be_dollars(currency):
        return currency or DOLLARS
    return None if given else DOLLARS


def looks_foreign(per_kwh: Sequence[float], per_plug_kw: Sequence[float]) -> bool:
    """Whether these prices of a kWh, or of a new plug's kW, are too large to be dollars, euros or pounds."""
    return max(per_kwh, default=0) > _DEAREST_KWH or max(per_plug_kw, default=0) > _DEAREST_PLUG_KW


def mismatch(currency: str | None, *, costs_assumed: bool, assumed_keys: Sequence[str], foreign: bool) -> str | None:
    """What to give so that a business case has one currency; None if it has.

    Assumed costs of building are US dollars. The sums of `assumed_keys` suit dollars, euros and pounds.
    """
    unnamed = _sign(currency) in ("", "$")
    suits_running = not foreign if unnamed else _sign(currency) in _NAMES
    lacks_costs = costs_assumed and not (suits_running and may_be_dollars(currency))
    missing = ["each product's plug_cost"] * lacks_costs + ([] if suits_running else list(assumed_keys))
    if not missing:
        return None
    yours = "seem to be in another currency" if unnamed else f"are in {currency}"
    ours = "costs of building are US dollars" if lacks_costs else "sums suit only dollars, euros and pounds"
    return f"Your sums {yours}, but the assumed {ours}, and nothing is converted. Give {', '.join(missing)}."
