"""The charging system as validated arrays, with no geography."""
