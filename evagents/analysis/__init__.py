"""Agents against theory: replications, the convergence check, sweeps and calibration."""
