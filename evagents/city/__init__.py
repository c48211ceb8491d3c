"""From files to a city: roads, stations, demand, snapping and travel times."""
