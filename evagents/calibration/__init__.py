"""Fitting a city to measurements, and scoring the fit."""
