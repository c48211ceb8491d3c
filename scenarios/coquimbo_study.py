"""The worked study of docs/study.md: python scenarios/coquimbo_study.py [FOLDER] [EFFORT] [PLAN ...]

The stations, the EVs, the prices and the budget are invented.
"""

import sys
from pathlib import Path

import pandas as pd

import evagents as ev

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/study")
effort = float(sys.argv[2]) if len(sys.argv) > 2 else 0.2

kerbside = {"kerbside": {"power_kw": 11, "plug_cost": 6_000, "site_cost": 5_000}}
hubs = {
    "rapid": {"power_kw": 50, "plug_cost": 35_000, "site_cost": 15_000, "min_size": 1},
    "high power": {"power_kw": 150, "plug_cost": 70_000, "site_cost": 30_000, "min_size": 1},
}
council = {
    "districts.ours": ["La Serena Centro", "Las Compañías", "La Florida", "La Pampa", "Avenida del Mar"],
    "plan.currency": "USD",
    "plan.budget": {"2026": 120_000, "2028": 150_000, "2030": 180_000},
    "plan.return_cost": 5_000,
    "tariffs": {"ac": {"per_kwh": 0.35}, "dc": {"per_kwh": 0.50}},
    "finance": {"vat": 0.19, "energy_cost_per_kwh": 0.20, "discount_rate": 0.06},
}
questions = {
    "mean": (kerbside | hubs, "mean"),
    "kerbside": (kerbside, "mean"),
    "hubs": (hubs, "mean"),
    "equity": (kerbside | hubs, "equity"),
}

figures, lost_min = {}, {}
for name in sys.argv[3:] or questions:
    products, objective = questions[name]
    city = ev.load(ev.demo_scenario(edition=2), changes=council | {"plan.products": products})
    plan = ev.plan(city, objective=objective, effort=effort)
    plan.save(folder / name)
    comparison, money = plan.summary["comparison"], plan.summary["finance"]
    for side, label in (("before", "no plan"), ("after", name)):
        figures[label] = {key: comparison["residents"][side][key] for key in ("near_home_share", "hours_per_year")}
        figures[label]["cost_min"] = comparison[side]["cost_min"]
        lost_min[label] = plan.tables["gains"].set_index("district")[f"{side}_min"]
    figures[name] |= {f"{kind}_plugs": plugs for kind, plugs in plan.summary["plan"]["plugs_by_kind"].items()}
    sums = ("cost", "revenue", "running_cost", "investment", "npv", "npv_low", "npv_high", "subsidy", "taken_share")
    figures[name] |= {key: money[key] for key in (*sums, "subsidy_site_by_site", "paid_per_kwh", "break_even_per_kwh")}
    if name == "mean":
        print(plan.tables["additions"].pivot_table("added_plugs", "year", "product", "sum", fill_value=0))
        print(plan.tables["years"].filter(regex="^(year|evs|cost|away)").round(3).to_string(index=False))
        print(plan.tables["sensitivity"].round(2).to_string(index=False))

print(pd.DataFrame(figures).to_string(float_format="{:,.2f}".format))
print(pd.DataFrame(lost_min).round(1).to_string())
