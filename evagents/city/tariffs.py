"""What drivers pay, and what that makes of their demand."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats
from evagents.base.errors import InputError
from evagents.inputs.stations.cells import FASTEST_AC_KW
from evagents.scenario.schema import Scenario

TYPICAL_CHARGE = {"ac": (17.0, 7.0), "dc": (32.0, 0.5)}
"""The kWh and the hours plugged in by which tariffs are compared: those of the presets' mean charge."""
_OTHER_CURRENCY = 10
"""A price this many times the halving price is taken to be in a currency that the defaults do not fit."""


class Tariff(NamedTuple):
    """Sums with VAT. It is `assumed` if the scenario states none for its kind, so that the usual price stands in."""

    per_kwh: Floats
    """For each hour of the day."""
    per_charge: float = 0.0
    per_hour: float = 0.0
    overstay: float = 0.0
    assumed: bool = False

    def typical(self, kind: str) -> float:
        """The price of a typical charge on this kind of plug."""
        kwh, hours = TYPICAL_CHARGE[kind]
        return float(self.per_kwh.mean()) * kwh + self.per_charge + self.per_hour * hours


def tariff_of(scenario: Scenario, kind: str, name: str | None = None) -> Tariff | None:
    """The tariff of this name, or else that of "ac" or "dc" plugs; None if there is none."""
    if name and name not in scenario.tariffs and name not in TYPICAL_CHARGE:
        raise InputError(
            f'A station has the tariff "{name}". Add [tariffs.{name}] with its prices, or empty that cell.'
        )
    if (keys := scenario.tariffs.get(name or kind)) is not None:
        return Tariff(
            np.resize(np.asarray(keys.per_kwh, dtype=float), 24), keys.per_charge, keys.per_hour, keys.overstay
        )
    if scenario.costs.without_tariff == "usual":
        return Tariff(np.full(24, getattr(scenario.costs.usual_price, name or kind)), assumed=True)
    return None


def value_of_time(scenario: Scenario) -> float:
    """Money an hour."""
    return scenario.tolls.value_of_time_per_hour or scenario.costs.value_of_time_per_hour


def currents(stations: pd.DataFrame) -> np.ndarray:
    """Whether each station is "ac" or "dc". Where drivers take any plug, its power decides."""
    by_power = np.where(stations["power_kw"].to_numpy(dtype=float) > FASTEST_AC_KW, "dc", "ac")
    return np.where(stations["kind"] == "all", by_power, stations["kind"]).astype(str)


def tariff_names(scenario: Scenario, stations: pd.DataFrame) -> np.ndarray:
    """Each station's own tariff, or else its kind. Without [tariffs], a column of that name plays no part."""
    own = stations["tariff"].fillna("") if "tariff" in stations and scenario.tariffs else np.full(len(stations), "")
    return np.where(own == "", currents(stations), own).astype(str)


def mean_prices(scenario: Scenario, given: pd.DataFrame) -> dict[str, float]:
    """By kind with a tariff: a typical charge's price per kWh, over the plugs before any edit."""
    prices, names, kinds = {}, tariff_names(scenario, given), currents(given)
    for kind, (kwh, _) in TYPICAL_CHARGE.items():
        plugs = given["plugs"][kinds == kind].groupby(names[kinds == kind]).sum()
        weights = plugs.to_dict() or {kind: 1}
        tariffs = [tariff_of(scenario, kind, name) for name in weights]
        if any(tariffs):
            sums = [tariff.typical(kind) if tariff else 0.0 for tariff in tariffs]
            prices[kind] = float(np.average(sums, weights=list(weights.values()))) / kwh
    return prices


def price_factors(scenario: Scenario, given: pd.DataFrame, notes: list[str]) -> dict[str, float]:
    """By kind, the demand at its mean price p over that at its usual one. Demand goes as 1/(1 + p/halving_price)."""
    halving, factors = scenario.costs.halving_price, {}
    for kind, price in mean_prices(scenario, given).items() if halving else ():
        usual = getattr(scenario.costs.usual_price, kind)
        if price > _OTHER_CURRENCY * halving:
            raise InputError(
                f"The {kind.upper()} tariff comes to {price:,.4g} a kWh, and drivers' reply to prices is set for "
                "euros, pounds or dollars. Give halving_price, usual_price and value_of_time_per_hour under [costs] "
                "in your currency, or the tariff in one of those."
            )
        if not np.isclose(price, usual):
            factors[kind] = (halving + usual) / (halving + price)
            notes.append(
                f"At {price:.3g} a kWh, {kind.upper()} plugs get {factors[kind]:.0%} of the demand that is taken to "
                f"hold at {usual:.3g}. The difference is charged elsewhere."
            )
    if factors and not scenario.groups:
        by_plug = [factors.get(kind, 1.0) for kind in currents(given)]
        factors["all"] = float(np.average(by_plug, weights=given["plugs"]))
    return factors


def usual_prices_for(scenario: Scenario, given: pd.DataFrame, others: pd.DataFrame) -> dict[str, float]:
    """The usual prices at which a list of `others` has the demand of the `given` one, where its mean price differs."""
    halving, usual = scenario.costs.halving_price, {}
    before, after = mean_prices(scenario, given), mean_prices(scenario, others)
    for kind in before.keys() & after.keys() if halving else ():
        if not np.isclose(before[kind], after[kind]):
            factor = (halving + getattr(scenario.costs.usual_price, kind)) / (halving + before[kind])
            usual[kind] = max(factor * (halving + after[kind]) - halving, 0.0)
    return usual
