"""Users' files: roads, stations, demand, logs and measurements."""
