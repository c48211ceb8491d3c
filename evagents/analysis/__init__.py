"""Replications, agents against theory, the check and sweeps."""
