"""Measurements, made ready for a fit."""
