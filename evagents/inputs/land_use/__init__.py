"""What a map's buildings, shops, car parks, paths and borders say about a city."""
