"""The findings in plain words, made from the summary alone, for the terminal and the report."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from evagents.base.errors import count

if TYPE_CHECKING:
    from evagents.output.results import ResultSet

Summary = dict[str, Any]
_UNITS = {"min": (1, 1, " min"), "share": (100, 1, " %"), "kw": (1, 0, " kW"), "kwh": (1, 0, " kWh"), "": (1, 2, "")}
COMPARED = {
    "time_to_plug_min": ("Drive plus wait", "min"),
    "travel_min": ("Drive", "min"),
    "wait_min": ("Wait", "min"),
    "worst_tenth_min": ("Drive plus wait, worst-off tenth", "min"),
    "unserved_share": ("Leave without a plug", "share"),
    "lost_share": ("Give up", "share"),
    "cost_min": ("Cost per request, lost drivers included", "min"),
    "utilisation": ("Plugs in use", "share"),
}
"""The figures of a comparison: their labels and kinds."""


def amount(value: float | None, kind: str = "", *, signed: bool = False, digits: int | None = None) -> str:
    """A figure with its unit, such as "4.2 min"; a dash if there is none."""
    if value is None or value != value:
        return "–"
    scale, usual, unit = _UNITS[kind]
    return f"{value * scale:{'+' if signed else ''}z,.{usual if digits is None else digits}f}{unit}".replace("-", "−")


def interval(figures: Summary, name: str, kind: str, **style: Any) -> str:
    """ "3.9 to 4.5 min", or nothing if there is no interval."""
    low = figures.get(f"{name}_low")
    if low is None or low != low:
        return ""
    low, high = (amount(figures[f"{name}_{end}"], kind, **style) for end in ("low", "high"))
    return f"{low.removesuffix(_UNITS[kind][2])} to {high}"


def with_interval(figures: Summary, name: str, kind: str, **style: Any) -> str:
    """ "4.2 min (3.9 to 4.5 min)"."""
    ends = interval(figures, name, kind, **style)
    return amount(figures[name], kind, **style) + (f" ({ends})" if ends else "")


def caveats_of(invented: bool, basis: str, calibration: str | None = None) -> list[str]:
    """What every reader must know first: whether the stations are real, and the demand calibrated."""
    demand = "Demand is assumed, not calibrated to measurements, so read this as a what-if."
    if basis == "calibrated":
        demand = f"Demand was calibrated {calibration}." if calibration else "Demand was calibrated."
    return ["The stations are invented."] * bool(invented) + [demand]


def caveats(summary: Summary) -> list[str]:
    """The caveats of a run."""
    return caveats_of(
        summary["city"]["invented_stations"], summary["demand"]["basis"], summary["demand"]["calibration"]
    )


def findings(results: ResultSet) -> list[str]:
    """What the run shows, most important first."""
    summary = results.summary
    agents, parts, tolls = summary["agents"], summary["price_of_anarchy_parts"], summary["optimal_tolls"]
    if agents["wait_min"] is None:
        return ["No driver went to a station in the measured hours. Raise the demand, the hours or the patience."]
    lines = [
        f"Drivers take {amount(agents['travel_min'], 'min')} to reach a station and then queue for "
        f"{amount(agents['wait_min'], 'min')} on average; {amount(agents['unserved_share'], 'share')} leave "
        "without a plug."
    ]
    if summary["demand"]["elastic"]:
        lines.append(f"{amount(agents['lost_share'], 'share')} give up before they set off.")
    if peak := summary.get("peak"):
        lines.append(
            f"Demand peaks in the hour from {peak['demand_hour']}. Waits are longest for requests in the hour from "
            f"{peak['wait_hour']}, at {amount(peak['wait_min'], 'min')}."
        )
    worst = results.stations[results.stations["wait_min"] >= 0.05].nlargest(3, "wait_min")
    if len(worst):
        listed = ", ".join(f"{row.name} ({amount(row.wait_min, 'min')})" for row in worst.itertuples())
        lines.append(f"The longest waits are at {listed}.")
    areas = results.tables["areas"].dropna(subset="time_to_plug_min").head(3)
    places = dict.fromkeys(row.street or f"{row.lat:.4f}, {row.lon:.4f}" for row in areas.itertuples())
    lines.append(
        f"The worst-off tenth of demand needs {amount(agents['worst_tenth_min'], 'min')} to drive and queue, against "
        f"{amount(agents['time_to_plug_min'], 'min')} for all. The worst areas lie around {'; '.join(places)}."
    )
    if summary["price_of_anarchy"] is not None:
        lines.append(
            f"In the fluid model{' at the mean demand' * ('peak' in summary)}, drivers left to choose lose "
            f"{amount(summary['price_of_anarchy'])} times the "
            "time that "
            f"a planner's routing would cost (the price of anarchy): a factor of {amount(parts['selfishness'])} from "
            f"selfishness and {amount(parts['noise'])} from noisy choice."
        )
    change = with_interval(tolls["agents_change"], "time_to_plug_min", "min", signed=True, digits=2)
    if tolls["highest_toll_min"] >= 0.005:
        lines.append(
            f"Optimal tolls, worth up to {amount(tolls['highest_toll_min'], 'min')}, would remove the selfish "
            "part there. "
            f"For the agents they change the drive plus wait by {change}, against no tolls."
        )
    lines.append(
        f"The stations deliver {amount(agents['kwh_per_day'], 'kwh')} a day and leave "
        f"{amount(agents['kwh_unmet_per_day'], 'kwh')} unmet. Together they peak at {amount(agents['peak_kw'], 'kw')}."
    )
    return lines


def agreement(summary: Summary) -> list[str]:
    """How far the fluid figures can be trusted here."""
    gap, steady = summary["agreement"], summary["equilibrium"]
    lines = [
        f"Agents differ from the equilibrium by {amount(gap['occupancy_error'], 'share')} in the stations' occupancy "
        f"(from the ODE by {amount(gap['ode_occupancy_error'], 'share')}), and by "
        f"{amount(gap['wait_gap_min'], 'min', signed=True)} in the mean wait."
    ]
    if gap["fluid_trusted"]:
        lines.append("That is close, so the fluid figures are a fair guide here.")
    elif gap["median_plugs"] < 50:
        lines.append(
            f"With a median of {gap['median_plugs']:g} plugs, these stations are too small for the fluid figures to be "
            "trusted: the fluid has no chance queues. Plan with the agents' figures."
        )
    else:
        lines.append("The gap is too wide to trust the fluid figures; evagents check splits it by cause.")
    if peak := summary.get("peak"):
        lines.append(
            f"Equilibrium, optimum and tolls refer to the mean demand of {steady['demand_per_hour']:,.0f} requests an "
            f"hour. If the peak hour's {peak['equilibrium']['demand_per_hour']:,.0f} went on for ever, the equilibrium "
            f"wait would be {amount(peak['equilibrium']['wait_min'], 'min')}. Only the ODE follows the day."
        )
    if not gap["exact_wait_formula"]:
        lines.append("Stays are not exponential, so the announced wait and all the theory are approximations.")
    return lines


def change_findings(results: ResultSet) -> list[str]:
    """What a plan or a comparison shows; nothing for a plain run."""
    summary = results.summary
    lines: list[str] = []
    if "comparison" not in summary:
        return lines
    if plan := summary.get("plan"):
        cost = "" if plan["cost"] is None else f", at a cost of {plan['cost']:,.0f}"
        lines.append(
            f"The plan adds {count(plan['plugs_added'], 'plug')}{cost}: it opens "
            f"{count(plan['new_stations'], 'station')} "
            f"and enlarges {plan['enlarged_stations']}."
        )
        if plan["target"] is not None:
            reached = with_interval(summary["comparison"]["after"], plan["figure"], "min", digits=2)
            lines.append(f"The target was {amount(plan['target'], 'min', digits=2)}; fresh seeds give {reached}.")
    comparison = summary["comparison"]
    before, after, change = comparison["before"], comparison["after"], comparison["change"]
    for name in ("cost_min" if summary["demand"]["elastic"] else "time_to_plug_min", "worst_tenth_min"):
        unclear = change[f"{name}_low"] is None or change[f"{name}_low"] <= 0 <= change[f"{name}_high"]
        lines.append(
            f"{COMPARED[name][0]}: from {amount(before[name], 'min', digits=2)} to "
            f"{amount(after[name], 'min', digits=2)}, "
            "a change of "
            f"{with_interval(change, name, 'min', signed=True, digits=2)}{', which may be chance' * unclear}."
        )
    lines.append(
        f"{amount(comparison['gaining_share'], 'share')} of demand clearly gains, and "
        f"{amount(comparison['losing_share'], 'share')} clearly loses."
    )
    return lines


def model_rows(summary: Summary) -> list[list[str]]:
    """The table of agents beside each theory, with its header."""
    models = {
        "Agents": summary["agents"],
        "Agents, optimal tolls": summary["optimal_tolls"]["agents"],
        "Equilibrium": summary["equilibrium"],
        "Social optimum": summary["optimum"],
        "Nearest station": summary["nearest"],
    }
    columns = {
        "travel_min": ("Drive", "min"),
        "wait_min": ("Wait", "min"),
        "social_cost": ("Cars driving or queueing", ""),
    }
    if summary["demand"]["elastic"]:
        columns |= {"lost_share": ("Give up", "share"), "surplus": ("Surplus (min/min)", "")}
    rows = [["", *(label for label, _ in columns.values())]]
    for label, figures in models.items():
        cells = [amount(figures.get(name), kind) for name, (_, kind) in columns.items()]
        rows.append([label, cells[0], with_interval(figures, "wait_min", "min"), *cells[2:]])
    return rows


def comparison_rows(summary: Summary) -> list[list[str]]:
    """The table of before, after and the paired change, with its header."""
    comparison = summary["comparison"]
    rows = [["", *comparison["labels"], "Change (95 % interval)"]]
    for name, (label, kind) in COMPARED.items():
        if summary["demand"]["elastic"] or comparison["before"]["lost_share"] or name not in ("lost_share", "cost_min"):
            levels = [amount(comparison[side][name], kind, digits=2) for side in ("before", "after")]
            rows.append([label, *levels, with_interval(comparison["change"], name, kind, signed=True, digits=2)])
    return rows


def assumptions(summary: Summary) -> list[str]:
    """The settings that the figures rest on."""
    scenario, demand, city = summary["scenario"], summary["demand"], summary["city"]
    drivers, simulation, energy = scenario["drivers"], scenario["simulation"], scenario["energy"]
    shapes = {"log": "drawn from a log", "fixed": "all equal"}
    rhythm = {None: "constant over the day", 24: "with a daily profile", 168: "with a weekly profile"}
    counted = {"driven": "once it arrives", "booked": "from its request", "instant": "at once, without driving"}
    times = "come from the user's matrix" if scenario["roads"]["travel_times"] else (
        f"are shortest paths at {scenario['roads']['speed_factor']:g} × the speed limit, without turn delays"
    )  # fmt: skip
    return [
        f"{count(city['stations'], 'station')} with {count(city['plugs'], 'plug')} serve "
        f"{count(city['corners'], 'corner')}.",
        f"{demand['per_hour']:,.1f} requests an hour, {rhythm[demand['profile_hours']]}: a load of "
        f"{demand['load']:.2f} "
        "(requests × stay ÷ plugs), spread "
        f"{'by a file of weights' if scenario['demand']['file'] else 'evenly over the corners'}.",
        f"Stays last {drivers['sojourn_min']:.0f} min on average "
        f"({shapes.get(drivers['stay'], drivers['stay'])}), and a car "
        "leaves when its stay ends, charged or not.",
        "Drivers pick the least drive plus announced wait plus any toll, with a noise of "
        f"{drivers['epsilon_min']:g} min. "
        f"A station counts a car {counted[drivers['travel']]}.",
        f"Driving times {times}.",
        f"A car wants {energy['mean_kwh']:.1f} kWh on average "
        f"({shapes.get(energy['distribution'], energy['distribution'])}).",
        f"{count(simulation['replications'], 'replication')} of {simulation['hours']:g} h, each after a warm-up of "
        f"{simulation['warmup_hours']:g} h, from seed {simulation['seed']}. Intervals are 95 %, and cover chance only.",
    ]  # fmt: skip
