"""Stations from lists and public registers."""
