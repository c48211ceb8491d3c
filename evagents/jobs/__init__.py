"""Whole jobs, from a scenario to results."""
