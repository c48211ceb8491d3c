"""What bounded a plan, in everyday words: money that is left, and the power per EV."""

from __future__ import annotations

from evagents.output.store.records import Summary
from evagents.output.text.plan_words import money


def left_over(summary: Summary) -> str:
    """How much of the budget is left, and why the plan stops; nothing if the budget is what stops it."""
    plan = summary["plan"]
    reason, budget = plan.get("stopped_by"), plan.get("budget")
    left = f"{money(budget - (plan['cost'] or 0), plan)} of the budget is left. " if budget else ""
    if reason == "benefit":
        share = summary["scenario"]["plan"]["min_benefit_ratio"]
        return (
            f"{left}The plan stops where more no longer pays: over its life, no further plug would save drivers time "
            f"worth {100 * share:g} % of its cost."
        )
    if reason == "subsidy":
        return f"{left}More plugs would need a subsidy above {money(plan['request']['max_subsidy'], plan)}."
    return f"{left}No site or substation has room for more." if reason == "room" else ""


def power_per_ev(summary: Summary) -> str:
    """The public power per EV, if it was the target or ends below the EU's."""
    sides, target = summary["comparison"].get("coverage"), summary["plan"]["request"].get("target_kw_per_ev")
    if sides is None or sides["after"].get("kw_per_ev") is None:
        return ""
    before, after, eu = sides["before"]["kw_per_ev"], sides["after"]["kw_per_ev"], sides["after"]["eu_kw_per_ev"]
    is_short = after < eu - 1e-9
    if target is None and not is_short:
        return ""
    text = f"The public power per EV goes from {before:.2f} to {after:.2f} kW"
    text += "." if target is None else f"; the target was {target:g}."
    return text + f" That is below the {eu:g} kW per battery car that the EU asks of each country." * is_short
