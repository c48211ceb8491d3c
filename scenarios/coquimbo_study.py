"""The worked study of docs/study.md: python scenarios/coquimbo_study.py [FOLDER] [EFFORT]

The stations, the demand and the daily profile are invented.
"""

import sys
from pathlib import Path

import evagents as ev

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/study")
effort = float(sys.argv[2]) if len(sys.argv) > 2 else 1.0

day = [2, 1, 1, 1, 1, 2, 4, 7, 10, 10, 9, 9, 10, 10, 9, 9, 10, 12, 12, 10, 8, 6, 4, 3]
city = ev.load(ev.demo_scenario(), changes={"demand.load": 0.65, "demand.profile": day})

today = ev.run(city)
peak = today.summary["peak"]
print(f"Today: mean wait {today.summary['agents']['wait_min']:.1f} min; {peak['wait_min']:.1f} at {peak['wait_hour']}")
print(ev.outages(city).head(3)[["name", "plugs", "harm_min"]].round(2).to_string(index=False))

for objective in ("mean", "equity"):
    plan = ev.plan(city, add_plugs=30, objective=objective, effort=effort)
    plan.save(folder / objective)
    comparison = plan.summary["comparison"]
    print(f"\nObjective {objective}: {plan.summary['plan']['new_stations']} new stations")
    for figure in ("time_to_plug_min", "worst_tenth_min"):
        low, high = (comparison["change"][f"{figure}_{end}"] for end in ("low", "high"))
        print(
            f"{figure}: {comparison['before'][figure]:.2f} to {comparison['after'][figure]:.2f} ({low:+.2f} "
            f"to {high:+.2f})"
        )
    print(
        plan.tables["additions"].head(3)[["name", "kind", "added_plugs", "saved_min"]].round(2).to_string(index=False)
    )
