"""The worked study of docs/study.md: python scenarios/coquimbo_study.py [FOLDER] [EFFORT]

The stations, the EVs, the prices and the budget are invented.
"""

import sys
from pathlib import Path

import evagents as ev

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/study")
effort = float(sys.argv[2]) if len(sys.argv) > 2 else 1.0

council = {
    "districts.ours": ["La Serena Centro", "Las Compañías", "La Florida", "La Pampa", "Avenida del Mar"],
    "plan.currency": "USD",
    "plan.budget": {"2026": 120_000, "2028": 150_000, "2030": 180_000},
    "plan.products": {
        "kerbside": {"power_kw": 11, "plug_cost": 6_000, "site_cost": 5_000},
        "rapid": {"power_kw": 50, "plug_cost": 35_000, "site_cost": 15_000, "min_size": 1},
        "high power": {"power_kw": 150, "plug_cost": 70_000, "site_cost": 30_000, "min_size": 1},
    },
}
city = ev.load(ev.demo_scenario(groups=True), changes=council)

for objective in ("mean", "equity"):
    plan = ev.plan(city, objective=objective, effort=effort)
    plan.save(folder / objective)
    additions, tables = plan.tables["additions"], plan.tables
    print(f"\nObjective {objective}: {plan.summary['plan']['cost']:,.0f} USD")
    print(additions.pivot_table("added_plugs", "year", "product", "sum", fill_value=0))
    print(additions.groupby("district")["added_plugs"].sum())
    print(tables["years"].filter(regex="^(year|evs|cost|failed)").round(3).to_string(index=False))
    print(tables["gains"].round(2).to_string(index=False))
    print(f"{additions['holds'].sum()} of {len(additions)} additions hold in every case:")
    print(tables["sensitivity"].round(2).to_string(index=False))
    print(additions.head(3)[["name", "product", "added_plugs", "charges_per_day", "holds"]].round(1))
