"""The bundled city from Python: python scenarios/coquimbo.py [FOLDER]"""

import sys

import evagents as ev

city = ev.load(ev.demo_scenario())
print(city)

steady = ev.equilibrium(city.system)
agents = ev.simulate(city.system, duration_min=1440, warmup_min=480, seed=1)
waits = city.stations[["name", "plugs"]].assign(agents_min=agents.stations["wait_min"], fluid_min=steady.wait_min)
print(waits.nlargest(5, "agents_min").round(1).to_string(index=False))

print("Results in", ev.run(city).save(sys.argv[1] if len(sys.argv) > 1 else "results/coquimbo"))
