"""For specialists, in words: what the theory says, how far it holds, and what the figures rest on."""

from __future__ import annotations

from evagents.base.errors import count
from evagents.output.store.records import Settings, Summary
from evagents.output.text.amounts import amount, has_groups, listed, with_interval
from evagents.output.text.focus import focus_of, shows_needs
from evagents.output.text.operation_words import operation_assumptions

_SHAPES = {"log": "drawn from a log", "fixed": "all equal"}
_RHYTHMS = {None: "constant over the day", 24: "with a daily profile", 168: "with a weekly profile"}
_COUNTED = {"driven": "once it arrives", "booked": "from its request", "instant": "at once, without driving"}


def theory_findings(summary: Summary) -> list[str]:
    """The price of anarchy, and what optimal tolls would do."""
    parts, tolls, lines = summary["price_of_anarchy_parts"], summary["optimal_tolls"], []
    if summary["price_of_anarchy"] is not None:
        bound, rest = ("at most ", ", and from one toll for all groups") if has_groups(summary) else ("", "")
        lines.append(
            f"In the fluid model{' at the mean demand' * ('peak' in summary)}, drivers left to choose lose "
            f"{bound}{amount(summary['price_of_anarchy'])} times the time that a planner's "
            f"routing would cost (the price of anarchy): a factor of {amount(parts['selfishness'])} from selfishness "
            f"and {amount(parts['noise'])} from noisy choice{rest}."
        )
    if len(kinds := summary.get("kinds", {})) > 1:
        each = [f"{amount(row['theory']['price_of_anarchy'])} on {kind.upper()}" for kind, row in kinds.items()]
        lines.append(f"By kind of plug, the price of anarchy is {listed(each)}.")
    if tolls["highest_toll_min"] >= 0.005:
        change = tolls["agents_change"]
        effect = f"the time to a plug by {with_interval(change, 'time_to_plug_min', 'min', signed=True, digits=2)}"
        if focus_of(summary).on_failures:
            points = with_interval(change, "failed_share", "share", signed=True).replace("%", "points")
            effect += f" and the share without a plug by {points}"
        lines.append(
            f"Optimal tolls, worth up to {amount(tolls['highest_toll_min'], 'min')}, would remove the selfish part "
            f"there. For the agents they change {effect}, against no tolls."
        )
    return lines


def agreement(summary: Summary) -> list[str]:
    """How far the fluid figures can be trusted here."""
    gap, steady = summary["agreement"], summary["equilibrium"]
    second = f"{amount(gap['wait_gap_min'], 'min', signed=True)} in the mean wait"
    if focus_of(summary).on_failures:
        second = f"{amount(gap['failed_gap_share'], 'share', signed=True)} in the share without a plug"
    lines = [
        f"Agents differ from the equilibrium by {amount(gap['occupancy_error'], 'share')} in the stations' occupancy "
        f"(from the ODE by {amount(gap['ode_occupancy_error'], 'share')}), and by {second.replace('%', 'points')}."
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
        outcome = f"the equilibrium wait would be {amount(peak['equilibrium']['wait_min'], 'min')}"
        if focus_of(summary).on_failures:
            outcome = f"{amount(peak['equilibrium']['failed_share'], 'share')} would get no plug at equilibrium"
        whose = "each kind's" if len(summary.get("kinds", ())) > 1 else "the"
        lines.append(
            f"Equilibrium, optimum and tolls refer to the mean demand of {steady['demand_per_hour']:,.0f} requests an "
            f"hour. If {whose} peak hour went on for ever ({peak['equilibrium']['demand_per_hour']:,.0f} an hour), "
            f"{outcome}. Only the ODE follows the day."
        )
    if any(row["rule"]["move_on"] or row["rule"]["informed_share"] < 1 for row in summary.get("kinds", {}).values()):
        lines.append("The theory's drivers all see live availability, and never move on.")
    if not gap["exact_wait_formula"]:
        lines.append("Stays are not exponential, so the announced wait and all the theory are approximations.")
    return lines


def steadiness(summary: Summary) -> str:
    """How many replications stand behind the figures, and whether that was enough."""
    simulation, steady = summary["scenario"]["simulation"], summary.get("steady")
    runs = f"{count(simulation['replications'], 'replication')} of {simulation['hours']:g} h"
    if steady and "comparison" in summary:
        return f"The figures come from {count(steady['replications'], 'long run')} of each design on the same drivers."
    if not steady or (steady["fixed"] and steady["reached"]):
        return f"The figures come from {runs}."
    if steady["reached"]:
        return f"The figures were steady after {runs}."
    which = "headline figures" if "headline" in steady["unsteady"] else "figures of single stations"
    if steady["fixed"]:
        return f"After the scenario's {runs}, the {which} are not yet steady; mind their intervals."
    return (
        f"The run stopped at its cap of {runs} before the {which} were steady. Mind their intervals, or set "
        "[simulation] replications higher."
    )


def size(summary: Summary) -> str:
    """The stations, plugs and corners of the whole map."""
    city = summary["city"]
    stations = count(city.get("sites", city["stations"]), "station")
    return f"{stations} with {count(city['plugs'], 'plug')} serve {count(city['corners'], 'street corner')}."


def assumptions(summary: Summary) -> list[str]:
    """The settings that the figures rest on."""
    scenario = summary["scenario"]
    roads, simulation = scenario["roads"], scenario["simulation"]
    times = f"are shortest paths at {roads['speed_factor']:g} × the speed limit, without turn delays"
    return [
        size(summary),
        _demand(summary),
        *(_groups(summary) if has_groups(summary) else _paper_drivers(summary)),
        *operation_assumptions(summary),
        f"A station counts a car {_COUNTED[scenario['drivers']['travel']]}.",
        f"Driving times {'come from the scenario’s own matrix' if roads['travel_times'] else times}.",
        f"{steadiness(summary)} Each has a warm-up of {simulation['warmup_hours']:g} h, and the seed is "
        f"{simulation['seed']}. Unless they say otherwise, intervals are 95 %, and cover chance only.",
    ]


def _demand(summary: Summary) -> str:
    demand, keys = summary["demand"], summary["scenario"]["demand"]
    text = (
        f"{demand['per_hour']:,.1f} requests an hour on the whole map, {_RHYTHMS[demand['profile_hours']]}: a load of "
        f"{demand['load']:.2f} (requests × stay ÷ plugs), spread "
        f"{'by a file of weights' if keys['file'] else 'evenly over the corners'}."
    )
    if not demand.get("evs"):
        return text
    year = f" in {demand['year']}" if demand["year"] else ""
    return (
        f"{text} They come from {amount(demand['evs'], 'count')} EVs{year}, which drive "
        f"{keys['km_per_day']:g} km a day at {keys['kwh_per_km']:g} kWh/km and take "
        f"{amount(keys['public_share'], 'share', digits=0)} of that in public."
    )


def _paper_drivers(summary: Summary) -> list[str]:
    drivers, energy = summary["scenario"]["drivers"], summary["scenario"]["energy"]
    rule = summary["kinds"]["all"]["rule"] if "kinds" in summary else drivers
    habits = f" {_habits(rule)}" if rule.get("move_on") or rule.get("informed_share", 1) < 1 else ""
    return [
        f"Stays last {drivers['sojourn_min']:.0f} min on average ({_SHAPES.get(drivers['stay'], drivers['stay'])}), "
        "and a car leaves when its stay ends, charged or not.",
        f"Drivers pick the least drive plus announced wait plus any toll, with a noise of {rule['epsilon_min']:g} min."
        + habits,
        f"A car wants {energy['mean_kwh']:.1f} kWh on average "
        f"({_SHAPES.get(energy['distribution'], energy['distribution'])}).",
    ]


def _groups(summary: Summary) -> list[str]:
    stays = [f"{name} {_duration(row['stay_min'])}" for name, row in summary["groups"].items() if row["stay_min"]]
    lines = [f"The mean stays on the plug are: {listed(stays)}."]
    for kind, row in summary["kinds"].items():
        rule = row["rule"]
        usual = f" (half of them for at most {rule['usual_walk_min']:g})" if rule.get("usual_walk_min") else ""
        access = (
            f"walk back for at most {rule['max_walk_min']:g} min{usual}"
            if rule["access"] == "walk"
            else "stay by the car"
        )
        queue = f"queue with a mean patience of {rule['queue_min']:g} min" if rule["queue_min"] else "never queue"
        lines.append(
            f"{kind.upper()} drivers {access}, {queue}, count going without as {rule['failure_min']:g} min, and choose "
            f"with a noise of {rule['epsilon_min']:g} min. {_habits(rule)}"
        )
    if shows_needs(summary):
        ways = [f"{name} {_next_steps(keys)}" for name, keys in summary["scenario"]["groups"].items()]
        lines.append(f"Without a plug: {'; '.join(ways)}.")
    return lines


def _next_steps(keys: Settings) -> str:
    again = f"comes back {count(keys['retries'], 'time')} after {keys['retry_hours']:g} h, then " * bool(
        keys["retries"]
    )
    return (
        again + {"fast": "goes to DC", "elsewhere": "charges elsewhere", "nothing": "goes without"}[keys["otherwise"]]
    )


def _duration(minutes: float | None) -> str:
    return f"{minutes / 60:.1f} h" if minutes and minutes >= 120 else amount(minutes, "min", digits=0)


def _habits(rule: Settings) -> str:
    moves = f"may move on from a full station {count(rule['move_on'], 'time')}" if rule["move_on"] else "never move on"
    return f"They {moves}, and {amount(rule['informed_share'], 'share', digits=0)} of them see live availability."
