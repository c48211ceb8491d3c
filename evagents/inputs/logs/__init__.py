"""Charging logs: when cars came, how long they stayed and what they took."""

from evagents.inputs.logs.read import ChargingLog, load_log, read_log

__all__ = ["ChargingLog", "load_log", "read_log"]
