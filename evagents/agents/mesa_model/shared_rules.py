"""The rules that both engines share, as the Mesa model calls them."""

from __future__ import annotations

from evagents.agents.rules import fast_charging, moving_on, signs
from evagents.base.compiling import for_python

count_cars = for_python(signs.count_cars)
count_charging = for_python(signs.count_charging)
drive_and_walk = for_python(moving_on.drive_and_walk)
next_station = for_python(moving_on.next_station)
connect = for_python(fast_charging.connect)
offer = for_python(fast_charging.offer)
